"""The defaults of `fit`, `predict` and `complete` on tables as people save them."""

import csv
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from sklearn import datasets, linear_model
from sklearn.experimental import enable_iterative_imputer  # noqa: F401
from sklearn.impute import IterativeImputer

FIT = ["fit", "in.csv", "--target", "y", "-o", "m.json"]


def rows(path):
    return list(csv.reader(Path(path).read_text().splitlines()))


def predicted(command, *options, table="in.csv"):
    done = command.run("predict", "m.json", table, "-o", "p.csv", *options)
    assert done.returncode == 0, done.stderr
    return pd.read_csv("p.csv", skip_blank_lines=False)


@pytest.fixture
def table():
    random = np.random.default_rng(0)
    x = random.standard_normal(200)
    other = random.normal(5e4, 2e4, 200)
    return pd.DataFrame({"x": x, "other": other, "y": 3 * x + random.normal(0, 0.3, 200)})


def test_units_do_not_matter_and_the_options_repeat_the_fit(command, table):
    table.to_csv("in.csv")
    first = command.solve(*FIT)
    assert first["coefficients"]["x"] == pytest.approx(3, abs=0.1)
    assert first["held_out"]["score"] > 0.98
    assert json.loads(Path("m.json").read_text())["version"] == 1
    assert command.solve(*FIT, *first["options"])["objective"] == pytest.approx(first["objective"])

    (table * [1e-7, 1e3, 1]).to_csv("in.csv")
    assert command.solve(*FIT)["coefficients"]["x"] == pytest.approx(
        1e7 * first["coefficients"]["x"]
    )


def test_noise_gets_a_warning(command, table):
    table.drop(columns="x").to_csv("in.csv")
    assert "no better" in command.solve(*FIT)["warnings"][0]


def test_gaps_dates_ids_and_notes(command, table):
    index = np.arange(200)
    table = table.assign(CustomerId=900 + index, remark=[f"note {own}" for own in index])
    table["day"] = (pd.Timestamp("2020-01-01") + pd.to_timedelta(index, "D")).strftime("%d/%m/%Y")
    table["country"] = np.array(["NA", "DE", "FR", ""])[index % 4]
    table["y"] += 0.1 * index + 5 * (index % 4 == 0) - 5 * (index % 4 == 3)
    table.loc[::10, ["x", "y"]] += [np.nan, 20]
    table.loc[7, "y"] = np.nan
    table.to_csv("in.csv", index=False)

    report = command.solve(*FIT)
    (note,) = report["warnings"]
    assert all(word in note for word in ["CustomerId, remark", "x (20)", "day", "skipped: 1"])
    found = report["coefficients"]
    assert found["day"] == pytest.approx(0.1, rel=0.05)
    assert found["country=NA"] - found["country is missing"] == pytest.approx(10, abs=0.5)
    assert json.loads(Path("m.json").read_text())["version"] == 2

    result = predicted(command, "--id", "CustomerId")
    assert list(result.CustomerId) == list(table.CustomerId)
    assert (result.prediction - table.y).abs().median() < 0.4


def test_money_percentages_and_truth_values(command):
    lines = ["cost,rate,change,flag,y"]
    for own in range(30):
        change = f"({own % 7}.21)" if own % 2 else f"{own % 7}.21"
        y = own + own % 5 + (-1) ** own * (own % 7 + 0.21) + 4 * (own % 3 == 0)
        flag = ["True", "FALSE", "False", "TRUE", "false", "False"][own % 6]
        lines.append(f'"$1,{200 + own}",{own % 5}%,{change},{flag},{y}')
    Path("in.csv").write_text("\n".join(lines))
    found = command.solve(*FIT, "--weight", 1e-7)["coefficients"]
    assert [found[name] for name in ["cost", "rate", "change"]] == pytest.approx(
        [1, 100, 1], rel=1e-3
    )
    assert sorted(abs(found[name]) for name in found if "flag" in name) == [0, pytest.approx(4)]
    assert predicted(command).prediction.to_numpy() == pytest.approx(
        pd.read_csv("in.csv").y, abs=1e-2
    )


def test_a_stopped_search_gives_a_model_and_says_so(command, table):
    table.to_csv("in.csv")
    report = command.solve(*FIT, "--time-limit", 0, code=3)
    assert report["status"] == "time_limit"
    assert report["coefficients"]["x"] == pytest.approx(3, abs=0.2)


def test_a_weight_of_zero_is_least_squares_and_a_long_name_is_no_harm(command, table):
    table.rename(columns={"x": "x" * 70000}).to_csv("in.csv")
    peer = linear_model.LinearRegression().fit(table[["x", "other"]], table.y)
    found = command.solve(*FIT, "--weight", 0)["coefficients"]
    assert list(found.values()) == pytest.approx(peer.coef_)
    assert command.run(*FIT).returncode == 0


def test_more_classes_with_weights(command):
    iris = datasets.load_iris()
    x, y = iris.data[20:], iris.target_names[iris.target[20:]]
    pd.DataFrame(x, columns=list("abcd")).assign(y=y).to_csv("in.csv")
    options = ["--loss", "logistic", "--weight", 0.1, "--l1-ratio", 0, "--class-weight", "balanced"]
    assert command.solve(*FIT, *options, "--tol", 1e-10)["classes"] == list(iris.target_names)
    peer = linear_model.LogisticRegression(C=10 / len(y), class_weight="balanced", tol=1e-10).fit(
        x, y
    )
    result = predicted(command)
    assert result.iloc[:, 2:].to_numpy() == pytest.approx(peer.predict_proba(x), abs=1e-4)
    assert list(result.prediction) == list(peer.predict(x))
    assert command.solve(*FIT, "--loss", "logistic")["held_out"]["score"] > 0.94


def test_a_workbook_reads_as_its_table(command, table):
    table["day"] = pd.date_range("2021-03-04", periods=200)
    table.to_csv("in.csv", index=False)
    table.to_excel("in.xlsx", index=False, startrow=2)
    expected = command.solve(*FIT)["coefficients"]
    assert command.solve("fit", "in.xlsx", *FIT[2:])["coefficients"] == pytest.approx(expected)


@pytest.mark.parametrize("compression", [None, "snappy", "gzip", "zstd", "lz4"])
def test_parquet_reads_as_its_table(command, table, compression):
    for unit in ["ms", "us", "ns"]:
        days = np.random.default_rng(len(table.columns)).permutation(200)
        table[unit] = pd.date_range("2021-03-04", periods=200, unit=unit)[days]
        table["y"] += days / 50
    table["kind"] = pd.Categorical(np.where(table.y > table.y.median(), 'a, "b"', None))
    table["is_odd"] = np.arange(200) % 2 == 1
    table = table.sample(frac=1, random_state=0)
    table.to_csv("in.csv")
    table.to_parquet("in.parquet", compression=compression, row_group_size=64)

    expected = command.solve(*FIT)["coefficients"]
    assert {"ms", "us", "ns"} <= set(expected)
    found = command.solve("fit", "in.parquet", *FIT[2:])["coefficients"]
    assert found == pytest.approx({name.lower(): value for name, value in expected.items()})
    Path("cut.parquet").write_bytes(Path("in.parquet").read_bytes()[:-100])
    assert "truncated" in command.refuse("fit", "cut.parquet", *FIT[2:])


def test_a_dash_is_standard_input_and_output(command, table):
    table.to_csv("in.csv", index=False)
    text = Path("in.csv").read_text()
    fit = ["fit", "?", "--target", "y"]
    command.solve("fit", "in.csv", *fit[2:], "-o", "kept.json")
    for line in [fit, ["predict", "kept.json", "?"], ["complete", "?", "--weight", 1]]:
        output = "out.json" if line is fit else "out.csv"
        named = command.run(*["in.csv" if own == "?" else own for own in line], "-o", output)
        piped = command.run(*["-" if own == "?" else own for own in line], "-o", "-", input=text)
        assert (named.returncode, piped.returncode) == (0, 0), piped.stderr
        assert piped.stdout == Path(output).read_text()
    assert "converged" in piped.stderr
    assert not Path("-").exists()
    assert "two outputs" in command.refuse("complete", "in.csv", "-o", "-", "--trace", "-")


@pytest.mark.parametrize("stray", ["CAFÉ", "café.", "cafe\u0301", "ｃａｆé", "cafes"])
def test_categories_that_look_alike_get_a_warning(command, table, stray):
    table["place"] = ["café", "bar"] * 99 + [stray, "bar"]
    table.to_csv("in.csv", index=False)
    warnings = command.solve(*FIT)["warnings"]
    assert any("look alike" in own for own in warnings) == (stray != "cafes")


def test_an_empty_row_keeps_its_place(command):
    Path("in.csv").write_text("a,b,y\n1,2,3\n2,1,3\n4,4,8\n0,1,1\n")
    command.solve(*FIT, "--weight", 0)
    Path("new.csv").write_text("a,b\n1,2\n,\n3,4\n")
    found = predicted(command, "--drop-missing", table="new.csv").prediction
    assert found.to_numpy() == pytest.approx([3, np.nan, 7], nan_ok=True)


@pytest.mark.parametrize("header", ["2019,2020,2021,2022", "0,1,2,3"])
def test_plain_noise_under_a_numbered_header_is_filled_with_its_mean(command, header):
    random = np.random.default_rng(0)
    is_gap = random.random((200, 4)) < 0.2
    values = np.where(is_gap, np.nan, random.normal(100, 5, is_gap.shape))
    pd.DataFrame(values, columns=header.split(",")).to_csv("in.csv", index=False)
    command.solve("complete", "in.csv", "-o", "out.csv")
    assert np.nanmean(pd.read_csv("out.csv").to_numpy()[is_gap]) == pytest.approx(100, abs=0.5)


def test_columns_in_different_units_are_completed_and_the_options_repeat_that(command):
    truth = datasets.load_wine().data
    is_gap = np.random.default_rng(0).random(truth.shape) < 0.15
    np.save("in.npy", np.where(is_gap, np.nan, truth))
    report = command.solve("complete", "in.npy", "-o", "out.npy")
    assert report["held_out_error"] < 0.85 * report["error_of_means"]
    peer = IterativeImputer().fit_transform(np.load("in.npy"))
    ours, theirs = (
        np.linalg.norm((own - truth) / truth.std(0)) for own in [np.load("out.npy"), peer]
    )
    assert ours < theirs
    command.solve("complete", "in.npy", "-o", "again.npy", *report["options"])
    assert np.load("again.npy") == pytest.approx(np.load("out.npy"), rel=0.02)


def test_ratings(command):
    random = np.random.default_rng(0)
    users, items = np.nonzero(random.random((80, 40)) < 0.3)
    stars = (
        (3 + items % 3 + 0.7 * (users % 2) + random.normal(0, 0.4, users.size)).round().clip(1, 5)
    )
    table = pd.DataFrame(
        {"user": users, "item": items, "timestamp": 10**9 + users, "rating": stars}
    )
    table = pd.concat([table, table[:1]])
    table.to_csv("in.csv")
    Path("q.csv").write_text("item,user\n2,79\n0,78\n0,nobody\n")
    line = ["complete", "in.csv", "--triples", "--query", "q.csv", "-o", "out.csv", "--smooth"]
    report = command.solve(*line)
    assert "more than once" in report["warnings"][0]

    header, best, worst, unknown = rows("out.csv")
    assert (header, best[:2]) == (["user", "item", "rating", "source"], ["79", "2"])
    assert 4.8 < float(best[2]) <= 5
    assert float(worst[2]) == pytest.approx(3.1, abs=0.3)
    assert (float(unknown[2]), unknown[3]) == (pytest.approx(3.4, abs=0.3), "baseline")

    table.to_csv("in.csv", header=False, index=False)
    assert "--columns" in command.refuse(*line)
    assert command.solve(*line, "--columns", "1,2,4")["weight"] == report["weight"]
