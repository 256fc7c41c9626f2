"""The experiments at a small size."""

import re
import subprocess
import sys
from pathlib import Path


def test_the_experiments_fill_their_page_and_keep_to_the_theory(tmp_path):
    line = [sys.executable, "-m", "experiments", "--small", tmp_path]
    output = subprocess.check_output(line, cwd=Path(__file__).parents[2], text=True)
    page = (tmp_path / "experiments.md").read_text()
    tables = dict(re.findall(r"<!-- (\S+) -->\n(.*?)\n<!--", page, re.DOTALL))
    assert all(table in output for table in tables.values())
    assert all((tmp_path / name).exists() for name in re.findall(r"\((images/\S+)\)", page))
    huber, bounds, video = (
        [row.strip("| ").split(" | ") for row in tables[name].splitlines()[2:]]
        for name in ["huber", "bounds", "video"]
    )
    assert [ours for _, ours, _ in huber] == ["0.60, 0.72", "0.20, 0.60"]
    shares = [share for row in bounds for share in row[3:5]] + video[0][2:]
    assert len(shares) == 14
    assert all(0 < float(share) <= 1 for share in shares)
