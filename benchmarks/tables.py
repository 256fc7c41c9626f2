"""`complete` and `fit` on public tables, for quality and for processor time on one thread.

Usage: OMP_NUM_THREADS=1 RAYON_NUM_THREADS=1 scripts/benchmark tables FOLDER [gaps|ratings|speed]

The folder holds Boston.csv, Hitters.csv, ames.csv, diamonds.csv, german.csv, penguins.csv,
titanic.csv, wisconsin.csv and filmtrust.txt.
"""

import importlib
import sys
import time
import warnings
from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import resolvent as rv
import scipy.sparse
from resolvent import estimators
from sklearn import impute, linear_model, preprocessing

from experiments.data import Array

TABLES = ["Boston", "Hitters", "ames", "diamonds", "german", "penguins", "titanic", "wisconsin"]
HIDDEN = 0.15


def timed(work: Callable[[], Any]) -> tuple[Any, float]:
    start = time.process_time()
    return work(), time.process_time() - start


def gaps(folder: Path) -> None:
    """The error on hidden cells, in their columns' deviations."""
    importlib.import_module("sklearn.experimental.enable_iterative_imputer")
    rows = {}
    for name in TABLES:
        table = (
            pd.read_csv(folder / f"{name}.csv").select_dtypes("number").dropna(axis=1, how="all")
        )
        truth = table.to_numpy(float)
        is_hidden = (np.random.default_rng(0).random(truth.shape) < HIDDEN) & ~np.isnan(truth)
        seen = np.where(is_hidden, np.nan, truth)
        means, deviations = np.nanmean(seen, 0), np.nanstd(seen, 0)
        imputer = impute.IterativeImputer(random_state=0)
        fills = {
            "means": means,
            "IterativeImputer": imputer.fit_transform(seen),
            "the same, standardized": means
            + deviations * imputer.fit_transform((seen - means) / deviations),
            "ours": rv.complete(seen).x,
        }
        # A row with no cell left stays empty, and counts as filled with the means.
        misses = {
            key: (np.where(np.isnan(own), means, own) - truth) / deviations
            for key, own in fills.items()
        }
        rows[name] = {key: np.sqrt(np.mean(own[is_hidden] ** 2)) for key, own in misses.items()}
    errors = pd.DataFrame(rows).T
    print(pd.concat([errors, errors.mean().to_frame("average").T]).round(3).to_string())


def ratings(folder: Path) -> None:
    import surprise

    table = pd.read_csv(folder / "filmtrust.txt", sep=" ", names=["user", "item", "rating"])
    table = table.drop_duplicates(["user", "item"]).sample(frac=1, random_state=0)
    test, training = table[: len(table) // 10], table[len(table) // 10 :]
    shape = (table.user.max() + 1, table.item.max() + 1)
    matrix = scipy.sparse.coo_array((training.rating, (training.user, training.item)), shape)
    found, seconds = timed(partial(rv.complete, matrix))
    error = np.sqrt(np.mean((found.predict(test.user, test.item) - test.rating) ** 2))
    print(f"Ours: {error:.3f} in {seconds:.1f} s, {found.status} at rank {found.rank}")

    data = surprise.Dataset.load_from_df(training, surprise.Reader(rating_scale=(0.5, 4)))
    models = [surprise.SVD(reg_all=own, random_state=0) for own in np.geomspace(0.02, 0.2, 6)]
    errors, seconds = timed(
        lambda: [
            surprise.accuracy.rmse(own.fit(data.build_full_trainset()).test(test.to_numpy()), False)
            for own in models
        ]
    )
    search = f"the best of {len(models)} settings"
    print(f"Surprise's SVD: {min(errors):.3f} at {search}, in {seconds:.1f} s")
    print(f"The mean: {np.sqrt(np.mean((training.rating.mean() - test.rating) ** 2)):.3f}")


def _design(path: Path, target: str) -> tuple[Array, Array]:
    table = pd.read_csv(path)
    features = pd.get_dummies(table.drop(columns=target), dtype=float)
    return features.fillna(features.mean()).to_numpy(float), table[target].to_numpy(float)


def _word_counts(texts: int = 5000, words: int = 20000) -> tuple[Any, Array]:
    random = np.random.default_rng(0)
    labels = random.integers(0, 2, texts)
    rates = random.lognormal(0, 0.4, (2, words)) / np.arange(1, words + 1)
    drawn = np.concatenate(
        [random.choice(words, 80, p=rates[own] / rates[own].sum()) for own in labels]
    )
    cells = np.repeat(np.arange(texts, dtype=np.int32), 80), drawn.astype(np.int32)
    return scipy.sparse.csr_matrix((np.ones(len(drawn)), cells), (texts, words)), labels * 1.0


def _compare(
    name: str,
    ours: Callable[[], Any],
    peers: Mapping[str, Callable[[], Any]],
    objective: Callable[[Any], float],
) -> None:
    """Each returns its coefficients."""
    best, seconds = min((timed(ours) for _ in range(3)), key=lambda run: run[1])
    line = f"{name:34}{seconds:6.3f} s"
    for peer, solve in peers.items():
        theirs, their_seconds = min((timed(solve) for _ in range(3)), key=lambda run: run[1])
        excess = objective(theirs) / objective(best) - 1
        line += f"; {peer} {their_seconds / seconds:.1f}×, off by {excess:.0e}"
    print(line, flush=True)


def _lasso_objective(x: Array, y: Array, weight: float, w: Array) -> float:
    return float(0.5 * np.mean((y - x @ w) ** 2) + weight * abs(w).sum())


def _coefficients(model: Any, x: Any, y: Array) -> Any:
    return model.fit(x, y).coef_.ravel()


def speed(folder: Path) -> None:
    for name, target in [("diamonds", "price"), ("ames", "SalePrice")]:
        x, y = _design(folder / f"{name}.csv", target)
        x, y = preprocessing.scale(x), y - y.mean()
        peer = {"scikit-learn": partial(_coefficients, linear_model.LassoCV(), x, y)}
        objective = partial(_lasso_objective, x, y, linear_model.LassoCV().fit(x, y).alpha_)
        _compare(
            f"LassoCV, {name}", partial(_coefficients, estimators.LassoCV(), x, y), peer, objective
        )

    x, y = _design(folder / "Boston.csv", "medv")
    x = preprocessing.scale(preprocessing.PolynomialFeatures(include_bias=False).fit_transform(x))
    y = y - y.mean()
    weight = 1e-6 * abs(x.T @ y).max() / len(y)
    peer = {"LARS": partial(_coefficients, linear_model.LassoLars(weight, max_iter=5000), x, y)}
    _compare(
        "Boston with quadratic terms",
        partial(_ours, x, y, weight),
        peer,
        partial(_lasso_objective, x, y, weight),
    )

    counts, labels = _word_counts()
    weight = 1e-4 * abs(counts.T @ (labels - 0.5)).max() / len(labels)
    model = partial(
        linear_model.LogisticRegression,
        C=1 / (weight * len(labels)),
        l1_ratio=1,
        solver="liblinear",
        fit_intercept=False,
        max_iter=1000,
    )
    _compare(
        "Logistic, word counts",
        partial(_ours, counts, labels, weight, loss="logistic"),
        {
            f"liblinear at {tol}": partial(_coefficients, model(tol=tol), counts, labels)
            for tol in [1e-4, 1e-7]
        },
        lambda w: float(
            np.logaddexp(0, (1 - 2 * labels) * (counts @ w)).mean() + weight * abs(w).sum()
        ),
    )

    random = np.random.default_rng(0)
    x = np.exp(-(np.subtract.outer(np.arange(1000.0), np.arange(1000)) ** 2) / 50)
    y = x @ (random.random(1000) * (random.random(1000) < 0.05)) + random.normal(0, 0.01, 1000)
    weight = 1e-4 * (x.T @ y).max() / len(y)
    peer = {
        "scikit-learn": partial(
            _coefficients, linear_model.Lasso(weight, positive=True, fit_intercept=False), x, y
        )
    }
    _compare(
        "Spikes under a blur",
        partial(_ours, x, y, weight, nonneg=True),
        peer,
        partial(_lasso_objective, x, y, weight),
    )


def _ours(x: Any, y: Array, weight: float, **options: Any) -> Array:
    found = rv.fit(x, y, weight, intercept=False, **options)
    if found.status != "converged":
        raise RuntimeError(f"the fit ended as {found.status}")
    return found.coefficients


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for part in [gaps, ratings, speed]:
        if part.__name__ in sys.argv[2:] or len(sys.argv) == 2:
            part(Path(sys.argv[1]))
