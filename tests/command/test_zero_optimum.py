"""What the command says of an optimum of zero, whose relative gap is one."""

from pathlib import Path

import numpy as np

RAMP = np.tensordot([0.3, 0.7], np.indices((150, 160)), 1)
DENOISE = ["denoise", "ramp.npy", "-o", "out.npy", "--regularizer", "tgv", "--weight", 1]


def test_the_summary_the_json_and_the_report_name_it(command):
    np.save("ramp.npy", RAMP)
    found = command.solve(*DENOISE)
    assert (found["status"], found["criterion"]) == ("converged", "zero_optimum")

    said = command.run(*DENOISE, "--report", "report.html").stdout
    for text in [said, Path("report.html").read_text()]:
        assert "which is zero to rounding" in text
    assert "relative gap" not in said


def test_such_tiles_do_not_count_in_the_worst_relative_gap(command):
    noise = np.random.default_rng(0).normal(size=RAMP.shape) * (np.arange(150) < 10)[:, None]
    np.save("ramp.npy", RAMP + noise)
    found = command.solve(*DENOISE, "--memory", "12M")
    assert found["tiles"] > 1
    assert (found["criterion"], 0 < found["relative_gap"] <= 1e-4) == ("relative_gap", True)
    assert "is zero to rounding, and" in command.run(*DENOISE, "--memory", "12M").stdout
