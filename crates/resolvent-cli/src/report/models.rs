//! Each command's pictures.

use super::chart::{BLUE, GREEN, Mark, Scale, Series, chart};
use super::image::{Levels, MOST_SIDE, figure};
use super::{Report, name};
use anyhow::Result;
use maud::{Markup, html};
use ndarray::{ArrayD, ArrayView2, ArrayView3, ArrayViewD, Axis};
use resolvent::Real;
use resolvent::models::lowrank::Completion;
use std::path::Path;

/// Evenly spread rows and columns of a matrix, or of a few frames of a stack. `own` is the part from
/// `origin` on of an array of `shape`, and the rest counts as zero.
pub fn sample<T: Real>(own: ArrayViewD<'_, T>, origin: &[usize], shape: &[usize]) -> ArrayD<f64> {
    let indices = |axis: usize| match (shape, axis) {
        ([_, _], _) => (0..shape[axis]).step_by(shape[axis].div_ceil(MOST_SIDE / 2)).collect(),
        (_, 0) => sample_frames(shape[0]),
        (_, 1 | 2) => {
            (0..shape[axis]).step_by(shape[1].max(shape[2]).div_ceil(MOST_SIDE)).collect()
        }
        _ => (0..shape[axis]).collect(),
    };
    let kept: Vec<Vec<usize>> = (0..shape.len()).map(indices).collect();
    ArrayD::from_shape_fn(kept.iter().map(Vec::len).collect::<Vec<_>>(), |mut index| {
        (0..shape.len())
            .for_each(|axis| index[axis] = kept[axis][index[axis]].wrapping_sub(origin[axis]));
        own.get(index).map_or(0.0, |value| value.wide())
    })
}

fn sample_frames(count: usize) -> Vec<usize> {
    let mut frames = vec![count / 6, count / 2, 5 * count / 6];
    frames.dedup();
    frames
}

/// A grey picture gets an axis for its one channel.
fn with_channels(image: ArrayViewD<'_, f64>) -> Result<ArrayView3<'_, f64>> {
    Ok(if image.ndim() == 2 { image.insert_axis(Axis(2)) } else { image }.into_dimensionality()?)
}

impl Report {
    /// `parts` are [samples](sample) of the input, the low-rank part and the sparse part.
    pub fn of_separation(
        input: &Path,
        shape: &[usize],
        mut parts: [ArrayD<f64>; 3],
        singular_values: &[f64],
    ) -> Result<Self> {
        parts[2].mapv_inplace(f64::abs);
        let levels = Levels::spanning(&parts[0]);
        let sizes = Levels::spanning(&parts[2]);
        let levels = [levels, levels, Levels(0.0, sizes.1)];
        let pictures = html! {
            .row.three {
                @if shape.len() == 2 {
                    @for ((caption, part), levels) in ["Input", "Low-rank part", "Size of the sparse part"].iter().zip(&parts).zip(levels) {
                        (figure(caption, with_channels(part.view())?, levels, true)?)
                    }
                } @else {
                    @for (index, frame) in sample_frames(shape[0]).into_iter().enumerate() {
                        @for ((caption, part), levels) in ["Frame", "Background of frame", "Foreground of frame"].iter().zip(&parts).zip(levels) {
                            @let image = with_channels(part.index_axis(Axis(0), index))?;
                            (figure(&format!("{caption} {frame}"), image, levels, false)?)
                        }
                    }
                }
            }
            .row { (spectrum(singular_values)?) }
        };
        Ok(Self::new(format!("Separating {}", name(input)), pictures))
    }

    /// `matrices` are the data and the result, if they are dense.
    pub fn of_completion(
        input: &Path,
        result: &Completion,
        matrices: Option<[ArrayView2<'_, f64>; 2]>,
    ) -> Result<Self> {
        let standardized = |matrix: ArrayView2<'_, f64>| {
            let mut matrix = matrix.to_owned();
            for (mut column, &(offset, scale)) in
                matrix.columns_mut().into_iter().zip(result.column_units())
            {
                column.mapv_inplace(|value| (value - offset) / scale.max(f64::MIN_POSITIVE));
            }
            sample(matrix.view().into_dyn(), &[0; 2], matrix.shape())
        };
        let pictures = html! {
            .row {
                @if let Some([before, after]) = matrices.map(|matrices| matrices.map(standardized)) {
                    @let levels = Levels::spanning(&before);
                    (figure("Before, with the gaps in blue", with_channels(before.view())?, levels, true)?)
                    (figure("After", with_channels(after.view())?, levels, true)?)
                }
                (spectrum(&result.singular_values())?)
                (choice("Choosing the weight on held-out cells", "root mean square error", result.path())?)
            }
        };
        Ok(Self {
            gap_risk: result.gap_risk(),
            ..Self::new(format!("Completing {}", name(input)), pictures)
        })
    }
}

fn spectrum(values: &[f64]) -> Result<Markup> {
    if values.is_empty() {
        return Ok(
            html! { p { "The low-rank matrix is zero. A smaller weight gives it a rank." } },
        );
    }
    let series = Series::new(
        "of the low-rank matrix",
        Mark::Dots,
        BLUE,
        (1..).map(f64::from).zip(values.to_vec()),
    );
    chart("Singular values", [Scale::Count("index"), Scale::Log("singular value")], &[series])
}

/// The error at each weight that was tried, if any was.
pub(super) fn choice(title: &str, error: &'static str, curve: &[(f64, f64)]) -> Result<Markup> {
    let best = curve.iter().copied().min_by(|a, b| a.1.total_cmp(&b.1));
    let series = [
        Series::new("tried", Mark::Line, BLUE, curve.to_vec()),
        Series::new("best", Mark::Dots, GREEN, best),
    ];
    chart(title, [Scale::Log("weight"), Scale::Linear(error)], &series)
}
