"""The judge and the certifiers cannot see what they judge."""

import re
from pathlib import Path

import pytest

SOURCE = Path(__file__).parents[1] / "crates/resolvent/src"


def imported(folder):
    """The library's modules that a folder's code names, outside its tests."""
    files = [path for path in (SOURCE / folder).rglob("*.rs") if path.name != "tests.rs"]
    assert files
    code = "".join(path.read_text().partition("#[cfg(test)]\nmod tests")[0] for path in files)
    return set(re.findall(r"\bcrate::(\w+)", code))


def test_the_judge_sees_only_the_terms():
    assert imported("judge") <= {"error", "functions", "linear", "numeric"}


@pytest.mark.parametrize(
    "folder",
    ["total_variation/certificate", "regression/certificate", "low_rank/certificate"],
)
def test_no_certifier_imports_a_kernel(folder):
    assert "kernels" not in imported(f"problem/{folder}")
