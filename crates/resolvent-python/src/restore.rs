//! `denoise` and `deblur`. The data is copied, which is little beside the solve's own memory.

use crate::functions::Function;
use crate::linear::Linear;
use crate::models::{State, earlier};
use crate::running::{Dict, Options, report, to_python};
use crate::steady::unchanged;
use numpy::ndarray::IxDyn;
use numpy::{Element, IntoPyArray, PyReadonlyArrayDyn, ToPyArray};
use pyo3::prelude::*;
use pyo3::types::PyDict;
use resolvent::Real;
use resolvent::models::restore::{
    Boundary, Choices, Clipping, Loss, Part, Psf, Regularizer, Restoration, Restore, TotalVariation,
};

const LOSSES: [(&str, Loss); 3] = [("l2", Loss::L2), ("l1", Loss::L1), ("poisson", Loss::Poisson)];
const VARIATIONS: [(&str, TotalVariation); 2] =
    [("iso", TotalVariation::Isotropic), ("aniso", TotalVariation::Anisotropic)];
const REGULARIZERS: [(&str, Regularizer); 5] = [
    ("auto", Regularizer::Auto),
    ("tv", Regularizer::Tv),
    ("tgv", Regularizer::Tgv),
    ("smooth", Regularizer::Smooth),
    ("adaptive", Regularizer::Adaptive),
];
const BOUNDARIES: [(&str, Boundary); 2] =
    [("open", Boundary::Open), ("periodic", Boundary::Periodic)];
/// The least and the greatest value of each type.
const OUTPUT_TYPES: [(&str, (f64, f64)); 3] =
    [("u8", (0.0, 255.0)), ("u16", (0.0, 65535.0)), ("f32", (f32::MIN as f64, f32::MAX as f64))];

#[derive(FromPyObject)]
enum Blur<'py> {
    Text(String),
    Values(PyReadonlyArrayDyn<'py, f64>),
}

#[pyfunction]
pub fn restore<'py>(data: &Bound<'py, PyAny>, options: Dict<'py>) -> PyResult<Dict<'py>> {
    match data.extract::<PyReadonlyArrayDyn<'py, f32>>() {
        Ok(data) => restore_array(&data, &Options(options)),
        Err(_) => restore_array::<f64>(&data.extract()?, &Options(options)),
    }
}

fn restore_array<'py, T: Real + Element>(
    data: &PyReadonlyArrayDyn<'py, T>,
    options: &Options<'py>,
) -> PyResult<Dict<'py>> {
    let py = data.py();
    let state = options.get("start")?;
    let limits = options.choice("output_type", &OUTPUT_TYPES)?;
    let given = data.as_array();
    let bytes = (2 * size_of::<T>()) as f64 * given.len() as f64;
    resolvent::memory::require(bytes, "let the command work in tiles (--memory)")
        .map_err(to_python)?;
    let own = given.to_owned();
    let mut request = with_model(resolvent::denoise(&own), options)?.forget_data();
    if let Some(precision) = options.precision()? {
        request = request.precision(precision);
    }
    if let Some(earlier) = earlier::<Restoration<T, IxDyn>>(&state)? {
        request = request.start_from(earlier);
    }
    let result = unchanged(&given, || options.run(|driver| request.solve_with(driver)))?;

    let mut warnings = result.warnings().to_vec();
    warnings.extend(limits.and_then(|limits| Clipping::of(result.x(), limits, 1.0).warning()));
    let parts = result.parts().iter().map(|part| part_fields(py, part));

    let fields = report(py, result.summary(), result.method())?;
    fields.set_item("x", result.x().to_pyarray(py))?;
    fields.set_item("weight", result.weight())?;
    fields.set_item("regularizer", result.regularizer().to_string())?;
    fields.set_item("estimated_noise", result.estimated_noise())?;
    fields.set_item("precision", result.precision().to_string())?;
    fields.set_item("parts", parts.collect::<PyResult<Vec<_>>>()?)?;
    fields.set_item("options", choice_fields(py, result.choices())?)?;
    fields.set_item("warnings", warnings)?;
    fields.set_item("_state", State::new(result))?;
    fields.set_item("_data", own.into_pyarray(py))?;
    Ok(fields)
}

/// The pairs of a function and a map, and the scene's shape.
type Terms = (Vec<(Function, Linear)>, Vec<usize>);

#[pyfunction]
pub fn restoration_terms<'py>(data: &Bound<'py, PyAny>, options: Dict<'py>) -> PyResult<Terms> {
    fn of_array<T: Real + Element>(
        data: &PyReadonlyArrayDyn<'_, T>,
        options: &Options<'_>,
    ) -> PyResult<Terms> {
        let request = with_model(resolvent::denoise(data.as_array()), options)?;
        let terms = data.py().detach(|| request.terms()).map_err(to_python)?;
        let pairs =
            terms.pairs.into_iter().map(|(function, map)| (Function(function), Linear(map)));
        Ok((pairs.collect(), terms.scene_shape))
    }
    match data.extract::<PyReadonlyArrayDyn<'py, f32>>() {
        Ok(data) => of_array(&data, &Options(options)),
        Err(_) => of_array::<f64>(&data.extract()?, &Options(options)),
    }
}

fn with_model<'a, T: Real>(
    mut request: Restore<'a, T, IxDyn>,
    options: &Options<'_>,
) -> PyResult<Restore<'a, T, IxDyn>> {
    let to_psf = |blur: Blur<'_>| match blur {
        Blur::Text(text) => Psf::from_option(&text),
        Blur::Values(values) => Psf::from_array(values.as_array()),
    };
    let psfs = options.list("psf")?.into_iter().map(to_psf).collect::<Result<Vec<_>, _>>();
    let to_range = |[low, high]: [Option<f64>; 2]| {
        (low.unwrap_or(f64::NEG_INFINITY), high.unwrap_or(f64::INFINITY))
    };
    let bounds: Vec<_> = options.list("bounds")?.into_iter().map(to_range).collect();
    request = request
        .method(options.method()?)
        .psfs(&psfs.map_err(to_python)?)
        .weights(&options.list("weight")?)
        .backgrounds(&options.list("background")?)
        .bounds_of_parts(&bounds)
        .loss(options.choice("loss", &LOSSES)?.unwrap_or_default())
        .regularizer(options.choice("regularizer", &REGULARIZERS)?.unwrap_or(Regularizer::Auto))
        .total_variation(options.choice("tv", &VARIATIONS)?.unwrap_or_default());

    if let Some(boundary) = options.choice("boundary", &BOUNDARIES)? {
        request = request.boundary(boundary);
    }
    if let Some(known) = options.get::<PyReadonlyArrayDyn<'_, bool>>("mask")? {
        request = request.mask(known.as_array());
    }
    if let Some(spacing) = options.get::<Vec<f64>>("spacing")? {
        request = request.spacing(&spacing);
    }
    if let Some(letters) = options.get::<String>("axes")? {
        request = request.axes(&letters);
    }
    request = options.flag(request, "masks_nan", Restore::mask_nan)?;
    request = options.set(request, "saturation", Restore::saturation)?;
    options.set(request, "channel_axis", Restore::channel_axis)
}

fn part_fields<'py>(py: Python<'py>, part: &Part) -> PyResult<Dict<'py>> {
    let proof = part.summary.certificate();
    let fields = PyDict::new(py);
    fields.set_item("time", part.time)?;
    fields.set_item("channel", part.channel)?;
    fields.set_item("weight", part.weight)?;
    fields.set_item("estimated_noise", part.estimated_noise)?;
    fields.set_item("psf", part.psf.to_pyarray(py))?;
    fields.set_item("missing", part.missing)?;
    fields.set_item("saturated", part.saturated)?;
    fields.set_item("status", part.summary.status().to_string())?;
    fields.set_item("iterations", part.summary.iterations())?;
    fields.set_item("objective", proof.map(|proof| proof.objective()))?;
    fields.set_item("gap", proof.map(|proof| proof.gap()))?;
    Ok(fields)
}

/// The choices under the names of their keywords.
fn choice_fields<'py>(py: Python<'py>, choices: &Choices) -> PyResult<Dict<'py>> {
    let bounds: Vec<_> = choices.lower_bounds.iter().map(|&low| (low, f64::INFINITY)).collect();
    let boundary = BOUNDARIES.iter().find(|(_, own)| Some(*own) == choices.boundary);
    let fields = PyDict::new(py);
    fields.set_item("psf", &choices.psfs)?;
    fields.set_item("weight", &choices.weights)?;
    fields.set_item("bounds", bounds)?;
    fields.set_item("saturation", choices.saturation)?;
    fields.set_item("boundary", boundary.map(|(name, _)| *name))?;
    fields.set_item("regularizer", choices.regularizer.map(|own| own.to_string()))?;
    Ok(fields)
}
