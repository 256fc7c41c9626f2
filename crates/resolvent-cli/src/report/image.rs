//! Arrays as inline pictures.

use anyhow::Result;
use base64::prelude::{BASE64_STANDARD, Engine};
use maud::{Markup, html};
use ndarray::{Array3, ArrayView3, s};
use resolvent::Real;

/// The longest side of a picture, in pixels.
pub const MOST_SIDE: usize = 720;
const MISSING: [u8; 3] = [86, 180, 233];

/// The values that are shown as black and as white.
#[derive(Clone, Copy)]
pub struct Levels(pub f64, pub f64);

impl Levels {
    pub fn spanning<'a>(values: impl IntoIterator<Item = &'a f64>) -> Self {
        values
            .into_iter()
            .fold(Self(f64::INFINITY, f64::NEG_INFINITY), |Self(low, high), &value| {
                Self(low.min(value), high.max(value))
            })
    }

    fn byte(self, value: f64) -> u8 {
        (255.0 * (value - self.0) / (self.1 - self.0)).round() as u8
    }
}

/// Rows, columns and channels, averaged down by a whole factor to fit.
pub fn shrunk<T: Real>(image: ArrayView3<'_, T>) -> Array3<f64> {
    let (rows, columns, channels) = image.dim();
    let factor = rows.max(columns).div_ceil(MOST_SIDE);
    let block = |index: usize, length: usize| index * factor..length.min((index + 1) * factor);
    Array3::from_shape_fn(
        (rows.div_ceil(factor), columns.div_ceil(factor), channels),
        |(row, column, channel)| {
            let values = image.slice(s![block(row, rows), block(column, columns), channel]);
            values.fold(0.0, |total, value| total + value.wide()) / values.len() as f64
        },
    )
}

/// Three channels or more are colours, and of two only the first is shown. NaN is blue. A matrix
/// is stretched to a fixed shape.
pub fn figure(
    caption: &str,
    image: ArrayView3<'_, f64>,
    levels: Levels,
    is_matrix: bool,
) -> Result<Markup> {
    Ok(html! { figure { figcaption { (caption) } (inline(caption, image, levels, is_matrix)?) } })
}

/// A small picture of a part of the model, under a heading.
pub fn panel(heading: &str, image: ArrayView3<'_, f64>, levels: Levels) -> Result<Markup> {
    Ok(html! { .panel { h3 { (heading) } (inline(heading, image, levels, false)?) } })
}

fn inline(
    caption: &str,
    image: ArrayView3<'_, f64>,
    levels: Levels,
    is_matrix: bool,
) -> Result<Markup> {
    let (rows, columns, channels) = image.dim();
    let pixel = |values: ndarray::ArrayView1<'_, f64>| {
        let shown = if channels < 3 { [values[0]; 3] } else { [values[0], values[1], values[2]] };
        if shown.iter().any(|value| value.is_nan()) {
            MISSING
        } else {
            shown.map(|value| levels.byte(value))
        }
    };
    let (bytes, mut file): (Vec<_>, _) =
        (image.rows().into_iter().flat_map(pixel).collect(), Vec::new());
    let mut encoder = png::Encoder::new(&mut file, columns as u32, rows as u32);
    encoder.set_color(png::ColorType::Rgb);
    let mut writer = encoder.write_header()?;
    writer.write_image_data(&bytes)?;
    writer.finish()?;
    Ok(html! {
        img .matrix[is_matrix] .coarse[columns < 128] alt=(caption)
            src=(format!("data:image/png;base64,{}", BASE64_STANDARD.encode(file)));
    })
}
