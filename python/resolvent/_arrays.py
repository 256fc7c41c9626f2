"""From whatever users pass to the arrays that the extension takes."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

Vector = NDArray[np.float64]
# The most that the extension takes.
MOST_AXES = 32


def floats(values: ArrayLike, name: str, *, axes: int | None = None) -> NDArray[Any]:
    """Return float32 as it is and all else as float64, with NaN in masked cells.

    A native, aligned array of either type is not copied, whatever its strides.
    """
    array = _as_array(values)
    if array.dtype.kind not in "biuf":
        kind = "complex numbers" if array.dtype.kind == "c" else f"values of type {array.dtype}"
        raise TypeError(f"{name} must hold real numbers, but holds {kind}")
    if axes is not None and array.ndim != axes:
        raise ValueError(f"{name} must have {axes} axes, but has shape {array.shape}")
    if array.ndim > MOST_AXES:
        raise ValueError(f"{name} has {array.ndim} axes")
    is_single = array.dtype.kind == "f" and array.dtype.itemsize <= 4
    array = np.require(array, np.float32 if is_single else np.float64, "A")
    if array.size == 0 or any(stride % array.itemsize for stride in array.strides):
        array = array.copy()
    if isinstance(values, np.ma.MaskedArray):
        return np.where(np.ma.getmaskarray(values), np.nan, array)
    return array


def _as_array(values: Any) -> NDArray[Any]:
    array = np.asarray(values)
    if array.dtype.kind == "O" and hasattr(values, "to_numpy") and hasattr(values, "dtypes"):
        # pandas' nullable and mixed numbers arrive as objects.
        kinds = values.dtypes if array.ndim == 2 else [values.dtype]
        if all(own.kind in "biuf" for own in kinds):
            return np.asarray(values.to_numpy(dtype=float, na_value=np.nan))
    return array


def doubles(values: ArrayLike, name: str, *, axes: int | None = None) -> Vector:
    """Return the values as float64, in their own shape."""
    return floats(values, name, axes=axes).astype(np.float64, copy=False)


def vector(values: ArrayLike, name: str) -> Vector:
    """Return the values as one contiguous row of float64."""
    return doubles(values, name).ravel()


def planes(values: ArrayLike, name: str) -> Vector:
    """Return all real parts and then all imaginary ones, as the extension takes complex values."""
    return np.concatenate([vector(np.real(values), name), vector(np.imag(values), name)])


def from_planes(values: Vector) -> NDArray[np.complex128]:
    """Undo `planes`."""
    result = np.empty(len(values) // 2, np.complex128)
    result.real, result.imag = np.split(values, 2)
    return result


def packed(values: ArrayLike, name: str, is_complex: bool) -> Vector:
    """Return real or complex values as one row for the extension."""
    return planes(values, name) if is_complex else vector(values, name)


def unpacked(values: Vector, is_complex: bool) -> NDArray[Any]:
    """Undo `packed`."""
    return from_planes(values) if is_complex else values


def indices(values: ArrayLike, name: str) -> NDArray[np.uintp]:
    """Return whole numbers from zero up as one row."""
    array = np.asarray(values)
    if array.size and (array.dtype.kind not in "iu" or array.min() < 0):
        raise ValueError(f"{name} must hold whole numbers that are not negative")
    return array.astype(np.uintp).ravel()


def is_sparse(matrix: Any) -> bool:
    """Tell a SciPy sparse matrix without importing SciPy."""
    return hasattr(matrix, "tocsr") and hasattr(matrix, "nnz")


def compressed(matrix: Any) -> dict[str, Any]:
    """Return the parts of a CSR or CSC matrix."""
    return {
        "shape": matrix.shape,
        "starts": indices(matrix.indptr, "indptr"),
        "indices": indices(matrix.indices[: matrix.nnz], "indices"),
        "values": vector(matrix.data[: matrix.nnz], "the sparse matrix"),
    }


def returning_vector(function: Callable[..., ArrayLike], name: str) -> Callable[..., Vector]:
    """Wrap a user's function so that it returns what the extension takes."""
    return partial(_vector_of, function, name)


def _vector_of(function: Callable[..., ArrayLike], name: str, *arguments: Any) -> Vector:
    return vector(function(*arguments), f"the result of {name}")
