"""Restoring signals, images and stacks."""

import copy
import math
import warnings
from collections.abc import Sequence
from functools import partial
from typing import Any, Unpack

import numpy as np
from numpy.typing import ArrayLike, NDArray

from . import _arrays, _native
from ._posed import Posed
from ._results import DataWarning, Part, Restoration
from ._running import SolverOptions, run, state_of

Bounds = tuple[float | None, float | None]
Blur = ArrayLike | str

_OUTPUT_TYPES: dict[str, Any] = {"u8": np.uint8, "u16": np.uint16, "f32": np.float32}


def denoise(
    data: ArrayLike,
    weight: float | Sequence[float] | None = None,
    *,
    loss: str = "l2",
    regularizer: str = "auto",
    tv: str = "iso",
    bounds: Bounds | Sequence[Bounds] | None = None,
    mask: ArrayLike | str | None = None,
    saturation: float | str | None = None,
    background: float | Sequence[float] | None = None,
    channel_axis: int | None = None,
    axes: str | None = None,
    spacing: Sequence[float] | None = None,
    output_type: str | None = None,
    method: str = "auto",
    precision: str | None = None,
    start: Restoration | None = None,
    **solver: Unpack[SolverOptions],
) -> Restoration:
    """Minimize ``loss(x + background, data) + weight * regularizer(x)``.

    Parameters
    ----------
    data : array_like
        A signal, an image, a volume or a stack. It is not rescaled, and float32 stays float32.
        The masked cells of a masked array are missing.
    weight : float, optional
        In the data's units; more is smoother. The default comes from the estimated noise.
    loss : {'l2', 'l1', 'poisson'}
        For Gaussian noise, outliers or photon counts.
    regularizer : {'auto', 'tv', 'tgv', 'smooth', 'adaptive'}
        With a weight, ``'auto'`` is total variation, ``'tv'``. Without one it is whichever suits
        the data. ``'adaptive'`` keeps textures and shading, and needs the L2 loss. ``'smooth'`` is
        a rounded total variation, and the fastest. ``'tgv'`` keeps edges and shading, and is slow.
    tv : {'iso', 'aniso'}
        Isotropic total variation also couples the colours.
    bounds : (low, high), optional
        A range for all values. Either end may be None.
    mask : array_like of bool or 'nan', optional
        True where the data is known. The rest is left out of the fit, and filled. The mask may
        lack the axes of colours, channels, times and z. With ``'nan'``, every NaN is missing.
    saturation : float or 'none', optional
        The level at which the sensor clipped. The scene may be brighter there.
    background : float, optional
        A constant that was added to the scene, such as a camera's offset. The result is without it.
    channel_axis : int, optional
        The axis that holds colours, which are solved together.
    axes : str, optional
        A letter for each axis, as in ``'TZCYX'``. Z, Y and X are spatial, and S holds colours.
        Times (T) and channels (C) are solved one by one. Then ``weight``, ``bounds`` and
        ``background`` may be lists, with a value for each channel or for each channel at each time.
    spacing : sequence of float, optional
        The distance between samples on each spatial axis.
    output_type : {'u8', 'u16', 'f32'}, optional
        Round the result to this type, with a warning if that clips it. The gap is for the
        result before that.
    method : {'auto', 'admm', 'linearized-admm', 'pdhg', 'condat-vu', 'gfb', 'theta'}
        The default is by far the fastest.
    precision : {'f32', 'f64'}, optional
        Of the iteration. The default is f32 where that reaches the tolerance.
    start : Restoration, optional
        The result of a similar problem, as a warm start.
    **solver
        See `SolverOptions`. The default tolerance is 1e-4.

    Returns
    -------
    Restoration

    Warns
    -----
    DataWarning
        If there is a reason to doubt the result although the model may be solved.

    Examples
    --------
    >>> denoise([0.0, 1.0], weight=0.2, tol=1e-8).x.round(3)
    array([0.2, 0.8])
    >>> denoise([5.0, np.nan, 5.0], mask="nan").x
    array([5., 5., 5.])
    """
    array, layout = _layout(data, mask, channel_axis, axes, spacing)
    model = _model(weight, loss, tv, bounds, saturation, background)
    model |= {**layout, "regularizer": regularizer, "method": method}
    how = {"output_type": output_type, "precision": precision, "start": state_of(start)}
    fields = run(partial(_native.restore, array), solver, **model, **how)
    return _result(fields, model, output_type)


def deblur(
    data: ArrayLike,
    psf: Blur | Sequence[Blur],
    weight: float | Sequence[float] | None = None,
    *,
    boundary: str | None = None,
    loss: str = "l2",
    regularizer: str = "auto",
    tv: str = "iso",
    bounds: Bounds | Sequence[Bounds] | None = None,
    mask: ArrayLike | str | None = None,
    saturation: float | str | None = None,
    background: float | Sequence[float] | None = None,
    channel_axis: int | None = None,
    axes: str | None = None,
    spacing: Sequence[float] | None = None,
    output_type: str | None = None,
    method: str = "auto",
    precision: str | None = None,
    start: Restoration | None = None,
    **solver: Unpack[SolverOptions],
) -> Restoration:
    """Minimize ``loss(psf * x + background, data) + weight * regularizer(x)``.

    Without a weight, it also chooses ``saturation``, a lower bound and ``boundary``, unless they
    are given. The result's ``options`` tell what it chose.

    Parameters
    ----------
    psf : array_like or str, or a list with one for each channel
        An array on the spatial axes, which is scaled to sum to one and centred at ``size // 2``.
        Or a text:

        - ``'auto'`` estimates the kind and its numbers from an image, and ``'disk'``,
          ``'motion'`` or ``'gaussian'`` only the numbers.
        - ``'disk:RADIUS'``, ``'motion:LENGTH,DEGREES'``, ``'gaussian:SIGMA'`` or ``'none'``.
        - ``'widefield:na=1.4,wavelength=520nm'``, which may go on with ``immersion``, ``sample``
          and ``depth``, or ``'confocal:…'``, also with ``excitation`` and ``pinhole``. These need
          ``spacing`` in micrometres.
    boundary : {'open', 'periodic'}, optional
        What the blur sees beyond the edge: an unknown scene, which is the default, or the
        opposite edge.
    data, weight, loss, tv, bounds, mask, saturation, background, channel_axis, axes, spacing
        As for `denoise`.
    regularizer, output_type, method, precision, start, **solver
        As for `denoise`.

    Returns
    -------
    Restoration
    """
    array, layout = _layout(data, mask, channel_axis, axes, spacing)
    model = _model(weight, loss, tv, bounds, saturation, background)
    psfs = _blurs(psf, array.ndim, channel_axis, axes)
    model |= {**layout, "regularizer": regularizer, "method": method}
    model |= {"psf": psfs, "boundary": boundary}
    how = {"output_type": output_type, "precision": precision, "start": state_of(start)}
    fields = run(partial(_native.restore, array), solver, **model, **how)
    return _result(fields, model, output_type)


def _layout(
    data: ArrayLike,
    mask: ArrayLike | str | None,
    channel_axis: int | None,
    axes: str | None,
    spacing: Sequence[float] | None,
) -> tuple[NDArray[Any], dict[str, Any]]:
    """Return the data, and the options that tell what its axes and its samples are."""
    array = _arrays.floats(data, "the data")
    if channel_axis is not None and -array.ndim <= channel_axis < 0:
        channel_axis += array.ndim
    options: dict[str, Any] = {"channel_axis": channel_axis, "axes": axes, "spacing": spacing}

    # The masked cells of a masked array have become NaN.
    options["masks_nan"] = bool(np.ma.is_masked(data))
    if isinstance(mask, str):
        if mask.lower() != "nan":
            raise ValueError(f"mask must be an array or 'nan', but is {mask!r}")
        options["masks_nan"] = True
    elif mask is not None:
        options["mask"] = np.array(np.nan_to_num(_arrays.floats(mask, "the mask")) != 0)
    return array, options


def _model(
    weight: Any, loss: str, tv: str, bounds: Any, saturation: float | str | None, background: Any
) -> dict[str, Any]:
    """Return the options of the model, with a list wherever each part may have its own value."""
    has_one_range = bounds is not None and not any(np.ndim(item) for item in bounds)
    return {
        "weight": _listed(weight),
        "background": _listed(background),
        "bounds": [bounds] if has_one_range else bounds,
        "saturation": math.inf if saturation == "none" else saturation,
        "loss": loss,
        "tv": tv,
    }


def _listed(value: Any) -> Any:
    return value if value is None or np.ndim(value) else [value]


def _blurs(psf: Any, data_axes: int, channel_axis: int | None, axes: str | None) -> list[Any]:
    """Return one blur, or one for each channel, as texts and arrays."""
    if axes is None:
        spatial_axes = data_axes - (channel_axis is not None)
    else:
        spatial_axes = sum(letter in "ZYX" for letter in axes.upper())

    def is_whole_blur(item: Any) -> bool:
        # With an axis of length one, the items may be the planes of a single blur.
        shape = np.shape(item)
        return len(shape) >= spatial_axes and 1 not in shape

    is_list = isinstance(psf, list | tuple) or np.ndim(psf) > 0
    has_channels = spatial_axes < data_axes
    is_several = is_list and any(
        isinstance(item, str) or (has_channels and is_whole_blur(item)) for item in psf
    )
    blurs = psf if is_several else [psf]
    return [own if isinstance(own, str) else _arrays.doubles(own, "the PSF") for own in blurs]


def _result(fields: dict[str, Any], model: dict[str, Any], output_type: str | None) -> Restoration:
    """Make the result from the extension's fields, and raise its warnings."""
    for message in fields["warnings"]:
        warnings.warn(message, DataWarning, stacklevel=3)

    fields["_posed"] = Posed(fields.pop("_data"), copy.deepcopy(model))
    psfs = model.get("psf", [])
    chosen = fields["options"]
    chosen["psf"] = [text or psfs[part % len(psfs)] for part, text in enumerate(chosen["psf"])]
    fields["options"] = {
        name: value[0] if isinstance(value, list) and len(value) == 1 else value
        for name, value in chosen.items()
        if value is not None and value != []
    }
    fields["parts"] = [Part(**part) for part in fields["parts"]]

    if output_type is not None:
        kind = _OUTPUT_TYPES[output_type]
        if output_type != "f32":
            fields["x"] = np.floor(fields["x"] + 0.5).clip(0, np.iinfo(kind).max)
        fields["x"] = fields["x"].astype(kind)
    return Restoration(**fields, psf=fields["parts"][0].psf)
