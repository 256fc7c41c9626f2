"""The files and options of `fit` and `predict`."""

import csv
import json
from pathlib import Path

import numpy as np
import pytest
from sklearn import datasets, linear_model

MODEL = Path(__file__).parent / "data" / "model-v1.json"
DIABETES = Path(__file__).parents[2] / "samples" / "diabetes.csv"


def rows(path):
    return list(csv.reader(Path(path).read_text().splitlines()))


@pytest.mark.parametrize("l1_ratio", [1, 0.5])
def test_the_weight_is_scikit_learns_alpha(command, l1_ratio):
    table = np.loadtxt(DIABETES, delimiter=",", skiprows=1)
    peer = linear_model.ElasticNet(alpha=8, l1_ratio=l1_ratio, tol=1e-12, max_iter=10**6)
    peer.fit(table[:, :-1], table[:, -1])
    options = ["--target", "progression", "--weight", 8, "--l1-ratio", l1_ratio]
    report = command.solve("fit", DIABETES, "-o", "m.json", *options)
    assert list(report["coefficients"].values()) == pytest.approx(peer.coef_, rel=1e-3, abs=0)
    assert report["intercept"] == pytest.approx(peer.intercept_, rel=1e-3)
    printed = command.run("fit", DIABETES, "-o", "m.json", *options).stdout
    assert all((f"  {name} " in printed) == (w != 0) for name, w in report["coefficients"].items())
    assert command.run("predict", "m.json", DIABETES, "-o", "p.csv").returncode == 0
    assert np.loadtxt("p.csv", skiprows=1) == pytest.approx(peer.predict(table[:, :-1]), abs=0.01)


@pytest.mark.parametrize("loss", ["logistic", "hinge"])
def test_text_classes_and_cross_validation_on_real_data(command, loss):
    cancer = datasets.load_breast_cancer()
    labels = cancer.target_names[cancer.target]
    with open("in.csv", "w", newline="") as file:
        table = zip(labels, cancer.data, strict=True)
        csv.writer(file).writerows([["kind", *cancer.feature_names], *([a, *b] for a, b in table)])
    options = ["--target", "kind", "--loss", loss, "--standardize"]
    assert command.solve("fit", "in.csv", "-o", "m.json", *options)["relative_gap"] <= 1e-6
    command.run("predict", "m.json", "in.csv", "-o", "p.csv")
    assert np.mean([row[0] for row in rows("p.csv")[1:]] == labels) > 0.97


def test_a_version_1_model_matches_columns_by_name(command):
    Path("in.csv").write_text("extra;site;dose\nx;north;0,5\ny;west;2\nz;south;\n")
    assert "line 4, column 3 (dose)" in command.refuse("predict", MODEL, "in.csv", "-o", "p.csv")
    done = command.run("predict", MODEL, "in.csv", "-o", "p.csv", "--drop-missing")
    assert "site=west" in done.stderr
    lines = Path("p.csv").read_text().splitlines()
    assert (lines[0], lines[2], lines[3]) == ("prediction;probability", "no;0,5", ";")
    assert lines[1].startswith("yes;0,7772998")
    Path("in.csv").write_text("site,amount\nnorth,1\n")
    assert "no column `dose`" in command.refuse("predict", MODEL, "in.csv", "-o", "p.csv")


def test_a_newer_or_foreign_model_is_refused(command):
    for change, cause in [({"version": 2}, "newer"), ({"format": "other"}, "not a model")]:
        Path("m.json").write_text(json.dumps(json.loads(MODEL.read_text()) | change))
        assert cause in command.refuse("predict", "m.json", DIABETES, "-o", "p.csv")


def test_text_columns_gaps_and_sample_weights(command):
    lines = ["id,site,x,y,n", "a,=up,1,12,1", "b,down,2,4,2", "c,=up,NA,1,1", "d,down,3,6,1"]
    Path("in.csv").write_text("\n".join([*lines, "e,=up,4,18,1", "f,down,9,0,0"]))
    fit = ["fit", "in.csv", "--target", "y", "-o", "m.json", "--weight", 1e-4]
    assert "line 4, column 3 (x)" in command.refuse(*fit)
    assert "column `id`" in command.refuse(*fit, "--drop-missing")
    report = command.solve(*fit, "--drop-missing", "--ignore", "id", "--sample-weight", "n")
    found = report["coefficients"]
    assert found["x"] == pytest.approx(2, abs=1e-2)
    assert found["site==up"] - found["site=down"] == pytest.approx(10, abs=1e-2)
    fit[3] = "site"
    assert "--loss logistic" in command.refuse(*fit, "--drop-missing", "--ignore", "id")
    command.solve(*fit, "--drop-missing", "--ignore", "id", "--loss", "hinge")
    command.run("predict", "m.json", "in.csv", "-o", "p.csv", "--drop-missing")
    assert rows("p.csv")[1][0] == "'=up"


def test_libsvm_gives_the_fit_of_the_same_table(command):
    random = np.random.default_rng(0)
    design = random.normal(size=(60, 9)) * (random.random((60, 9)) < 0.4)
    labels = np.sign(design[:, 2] - design[:, 5] + random.normal(0, 0.3, 60))
    datasets.dump_svmlight_file(design, labels, "in.txt", zero_based=False, comment="a note")
    np.savetxt("in.csv", np.column_stack([design, labels]), delimiter=",")
    options = ["-o", "m.json", "--loss", "logistic", "--weight", 0.02, "--nonneg"]
    dense = command.solve("fit", "in.csv", "--target", 10, *options)["coefficients"]
    sparse = command.solve("fit", "in.txt", *options)["coefficients"]
    assert sparse == pytest.approx({name: w for name, w in dense.items() if w}, abs=1e-4)
    assert command.run("predict", "m.json", "in.txt", "-o", "p.csv").returncode == 0
    assert len(rows("p.csv")) == 61
    Path("in.txt").write_text("1 1:2\n-1 2:x\n")
    assert "line 2: `2:x`" in command.refuse("fit", "in.txt", *options)
