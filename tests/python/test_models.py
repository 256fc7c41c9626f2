import pickle
import tracemalloc

import numpy as np
import pytest
import resolvent as rv
import scipy.sparse
import sklearn.linear_model

RANDOM = np.random.default_rng(0)
IMAGE = np.kron(RANDOM.random((3, 4)), np.ones((6, 6))) + 0.05 * RANDOM.standard_normal((18, 24))
LOW_RANK = RANDOM.standard_normal((40, 2)) @ RANDOM.standard_normal((2, 30))
MISSING = RANDOM.random(LOW_RANK.shape) < 0.3


def read_only(array):
    array = array.copy()
    array.flags.writeable = False
    return array


@pytest.mark.parametrize(
    "view",
    [IMAGE[:, 0], IMAGE[::-1], IMAGE.T, read_only(IMAGE), IMAGE.tolist(), IMAGE.astype(">f8")],
)
def test_any_layout_reads_as_a_contiguous_copy(view):
    copy = np.array(view, float, order="C")
    assert np.array_equal(rv.denoise(view, 0.1).x, rv.denoise(copy, 0.1).x)
    assert np.array_equal(view, copy)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_the_dtype_is_kept(dtype):
    gappy = np.where(MISSING, np.nan, LOW_RANK).astype(dtype)
    assert rv.deblur(IMAGE.astype(dtype), "gaussian:1").x.dtype == dtype
    assert rv.separate(gappy, 0.1, 1.0).low_rank.dtype == dtype
    assert rv.complete(gappy, 0.1).x.dtype == dtype


def test_a_contiguous_array_is_not_copied():
    image = np.tile(IMAGE, (10, 10)).astype(np.float32)
    peaks = []
    tracemalloc.start()
    rv.denoise(image, 0.1, callback=lambda _: peaks.append(tracemalloc.get_traced_memory()[1]))
    tracemalloc.stop()
    assert peaks[0] < image.nbytes / 4


def test_the_channel_axis_may_be_anywhere():
    colour = np.stack([IMAGE, IMAGE[::-1], 1 - IMAGE])
    first = rv.deblur(colour, np.ones((2, 3)), 0.05, channel_axis=0).x
    last = rv.deblur(np.moveaxis(colour, 0, -1), np.ones((2, 3)), 0.05, channel_axis=-1).x
    assert np.allclose(np.moveaxis(first, 0, -1), last)


def test_exact_separation_of_frames():
    frames = np.ones((5, 2, 5))
    frames[2, 1, 3] = 2
    result = rv.separate(frames, 10**-0.5, 1, exact=True, tol=1e-8)
    assert np.allclose(result.low_rank, 1, atol=1e-5)
    assert np.allclose(result.sparse, frames - 1, atol=1e-5)


def test_masked_and_unstored_cells_are_missing():
    masked = rv.complete(np.ma.masked_array(np.where(MISSING, 99, LOW_RANK), MISSING), 0.01)
    assert np.array_equal(masked.x[~MISSING], LOW_RANK[~MISSING])
    assert np.allclose(masked.x, LOW_RANK, atol=0.05)
    sparse = rv.complete(scipy.sparse.coo_array(np.where(MISSING, 0, LOW_RANK)), 0.01)
    assert np.allclose(sparse.predict(*np.nonzero(MISSING)), LOW_RANK[MISSING], atol=0.05)


def test_an_empty_row_is_reported():
    with pytest.warns(UserWarning, match="1 rows"):
        result = rv.complete(np.vstack([LOW_RANK, np.full(30, np.nan)]), 0.1)
    assert result.empty_rows == [40]
    assert np.isnan(result.x[40]).all()


@pytest.mark.parametrize("index", [np.int32, np.int64])
@pytest.mark.parametrize("layout", [scipy.sparse.csr_array, scipy.sparse.csc_array])
def test_a_sparse_fit_is_scikit_learns_dense_one(layout, index):
    design = np.where(MISSING, np.random.default_rng(1).random(MISSING.shape), 0)
    targets = 100 + design[:, :3] @ [3, -2, 1]
    sparse = layout(design)
    sparse.indices, sparse.indptr = sparse.indices.astype(index), sparse.indptr.astype(index)
    peer = sklearn.linear_model.Lasso(0.02, tol=1e-12).fit(design, targets)
    for given in [design, sparse]:
        result = rv.fit(given, targets, 0.02, tol=1e-12)
        assert np.allclose(result.coefficients, peer.coef_, atol=1e-6)
        assert result.intercept == pytest.approx(peer.intercept_)


@pytest.mark.parametrize(
    "solve",
    [
        lambda **options: rv.denoise(IMAGE, 0.3, **options),
        lambda **options: rv.separate(LOW_RANK + 3 * MISSING, 0.1, 1.0, **options),
        lambda **options: rv.complete(np.where(MISSING, np.nan, LOW_RANK), 0.1, **options),
    ],
)
def test_a_warm_start_saves_iterations(solve):
    cold = solve()
    assert solve(start=cold).iterations < cold.iterations


def test_a_result_shows_itself_and_pickles(capsys):
    result = rv.denoise(IMAGE, 0.1, progress=True)
    assert "converged after" in capsys.readouterr().err
    assert "status='converged'" in repr(result)
    assert len(result.trace["residual"]) == result.iterations
    assert np.array_equal(pickle.loads(pickle.dumps(result)).x, result.x)
    from matplotlib.figure import Figure

    axes = result.plot(Figure().subplots())
    assert np.array_equal(axes.lines[0].get_ydata(), result.trace["residual"])


@pytest.mark.parametrize(
    ("call", "kind", "cause"),
    [
        (lambda: rv.denoise([1, np.nan]), ValueError, "NaN"),
        (lambda: rv.denoise([]), ValueError, "empty"),
        (lambda: rv.denoise([1j]), TypeError, "complex"),
        (lambda: rv.denoise(["a"]), TypeError, "real numbers"),
        (lambda: rv.denoise(IMAGE, -1), ValueError, "weight"),
        (lambda: rv.denoise(IMAGE, "much"), TypeError, "weight"),
        (lambda: rv.denoise(IMAGE, loss="l3"), ValueError, "l2, l1, poisson"),
        (lambda: rv.denoise(IMAGE, channel_axis=2), ValueError, "axis"),
        (lambda: rv.denoise(IMAGE, max_iter=-1), ValueError, "max_iter"),
        (lambda: rv.denoise(IMAGE, tolerance=1), TypeError, "tolerance"),
        (lambda: rv.denoise(IMAGE, start=rv.denoise([1, 2], 1)), ValueError, "start"),
        (lambda: rv.deblur(IMAGE, [[1, -1]]), ValueError, "sum"),
        (lambda: rv.separate([1, 2]), ValueError, "matrix"),
        (lambda: rv.fit(IMAGE, [1, 2]), ValueError, "18"),
        (lambda: rv.minimize(rv.L1()), ValueError, "x0"),
        (lambda: rv.minimize(rv.L1() @ np.eye(2), [1, 2, 3]), ValueError, "3"),
        (lambda: rv.minimize([rv.L1(), 4], [1]), TypeError, "prox"),
        (lambda: rv.LeastSquares([[np.inf]], [1]), ValueError, "inf"),
        (lambda: rv.fixed_point(lambda x: [1, 2], [0]), ValueError, "2 values"),
    ],
)
def test_bad_input_names_its_cause(call, kind, cause):
    with pytest.raises(kind, match=cause):
        call()
