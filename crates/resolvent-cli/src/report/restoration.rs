//! The pictures of a restoration.

use super::chart::{BLUE, GREY, Mark, Scale, Series, chart};
use super::image::{Levels, MOST_SIDE, figure, panel, shrunk};
use super::{Report, name};
use crate::formats::picture::{Depth, Picture, Values, with_array};
use anyhow::Result;
use maud::{Markup, html};
use ndarray::{Array3, ArrayD, ArrayView3, ArrayViewD, Axis, Ix2, s};
use resolvent::Real;
use std::path::Path;

const DETAIL_SIDE: usize = 360;
const MOST_CHANNELS: usize = 6;
/// A result whose range is this many times the data's is shown on its own scale.
const OUTSHINING: f64 = 1.5;

/// What a restoration has to show besides the data and the result.
pub struct Extras {
    /// Each different blur, with its first channel.
    pub psfs: Vec<(usize, ArrayD<f64>)>,
    /// White where the data is measured, grey where it is saturated, and black where it is missing.
    pub censored: Option<Picture>,
    /// What was chosen, line by line.
    pub notes: Vec<String>,
}

/// Enough of one channel, or of all colours, to show it.
enum View {
    Signal(Vec<(f64, f64)>),
    Image(Array3<f64>),
}

/// The views of a picture, each with the end of its caption.
fn views(picture: &Picture) -> Vec<(String, View)> {
    let letters = picture.letters().or(picture.all_letters()).unwrap_or_default().replace('S', "");
    with_array!(&picture.values, values => {
        let samples = picture.interleaved(values);
        let mut views = Vec::new();
        add_views(samples.view(), &letters, String::new(), &mut views);
        views
    })
}

/// `letters` name the axes of `samples` but its last, which holds the colours.
fn add_views<T: Real>(
    samples: ArrayViewD<'_, T>,
    letters: &str,
    ending: String,
    views: &mut Vec<(String, View)>,
) {
    let is_volume = ['Z', 'Y', 'X'].iter().all(|&letter| letters.contains(letter));
    let is_sliced = |letter: char| matches!(letter, 'T' | 'C') || (letter == 'Z' && is_volume);
    if let Some(axis) = letters.find(is_sliced) {
        let length = samples.len_of(Axis(axis));
        let slices = match &letters[axis..=axis] {
            "T" => vec![(0, ", first time".into())],
            "Z" => vec![(length / 2, ", middle slice".into())],
            _ => (0..length.min(MOST_CHANNELS))
                .map(|own| (own, format!(", channel {own}")))
                .collect(),
        };
        let others = [&letters[..axis], &letters[axis + 1..]].concat();
        for (index, words) in slices {
            add_views(
                samples.index_axis(Axis(axis), index),
                &others,
                ending.clone() + &words,
                views,
            );
        }
        return;
    }

    let Ok(image): Result<ArrayView3<'_, T>, _> = samples.view().into_dimensionality() else {
        let signal = samples.index_axis(Axis(1), 0);
        let points = signal.iter().enumerate().step_by(signal.len().div_ceil(MOST_SIDE));
        let points = points.map(|(index, value)| (index as f64, value.wide()));
        return views
            .push((ending, View::Signal(points.filter(|point| point.1.is_finite()).collect())));
    };
    views.push((ending.clone(), View::Image(shrunk(image))));
    let (rows, columns, _) = image.dim();
    if rows.max(columns) > MOST_SIDE {
        let middle = |length: usize| {
            length.saturating_sub(DETAIL_SIDE) / 2..length.min((length + DETAIL_SIDE) / 2)
        };
        let detail = shrunk(image.slice(s![middle(rows), middle(columns), ..]));
        views.push((ending + ", the centre in detail", View::Image(detail)));
    }
}

impl Report {
    pub fn of_restoration(
        action: &str,
        input: &Path,
        [before, after]: [&Picture; 2],
        extras: &Extras,
    ) -> Result<Self> {
        let fixed_levels = (before.depth == Depth::U8).then_some(Levels(0.0, 255.0));
        let pictures = html! {
            @for note in &extras.notes { p { code { (note) } } }
            .row {
                @for ((ending, before), (_, after)) in views(before).into_iter().zip(views(after)) {
                    (comparison(&ending, before, after, fixed_levels)?)
                }
            }
            .row.three {
                @for (channel, psf) in extras.psfs.iter().take(MOST_CHANNELS) {
                    @let owner = if extras.psfs.len() > 1 { format!(" of channel {channel}") } else { String::new() };
                    (blur(&format!("The PSF{owner}"), psf)?)
                }
                @if let Some((ending, view)) = extras.censored.iter().flat_map(views).next() {
                    (mask(&format!("The mask{ending}"), view)?)
                }
            }
        };
        Ok(Self::new(format!("{action} {}", name(input)), pictures))
    }
}

fn comparison(ending: &str, before: View, after: View, levels: Option<Levels>) -> Result<Markup> {
    match (before, after) {
        (View::Image(before), View::Image(after)) => {
            let own = Levels::spanning(&after);
            let shared = levels.unwrap_or_else(|| Levels::spanning(&before));
            // Deblurred lights may be many times as bright, and would be shown as flat white.
            let outshines = levels.is_none() && own.1 - own.0 > OUTSHINING * (shared.1 - shared.0);
            let (after_levels, note) =
                if outshines { (own, ", on its own scale") } else { (shared, "") };
            Ok(html! {
                (figure(&format!("Before{ending}"), before.view(), shared, false)?)
                (figure(&format!("After{ending}{note}"), after.view(), after_levels, false)?)
            })
        }
        (View::Signal(before), View::Signal(after)) => chart(
            &format!("The signal{ending}"),
            [Scale::Count("sample"), Scale::Linear("value")],
            &[
                Series::new("before", Mark::Line, GREY, before),
                Series::new("after", Mark::Line, BLUE, after),
            ],
        ),
        _ => unreachable!("a restoration keeps the shape"),
    }
}

/// A volume's blur is shown by two sections through its centre.
fn blur(caption: &str, psf: &ArrayD<f64>) -> Result<Markup> {
    let size = psf.shape().iter().map(usize::to_string).collect::<Vec<_>>().join("×");
    let caption = format!("{caption}, {size}");
    let section = |caption: &str, values: ArrayViewD<'_, f64>| {
        let values = values.into_dimensionality::<Ix2>()?.insert_axis(Axis(2));
        // The square root brings out the tails.
        let shown = shrunk(values).mapv(|value| value.max(0.0).sqrt());
        panel(caption, shown.view(), Levels(0.0, Levels::spanning(&shown).1))
    };
    let through = |axis: usize| psf.index_axis(Axis(axis), psf.shape()[axis] / 2);
    match psf.ndim() {
        1 => {
            let points = (0..).map(f64::from).zip(psf.iter().copied());
            let series = Series::new("PSF", Mark::Line, BLUE, points);
            chart(&caption, [Scale::Count("sample"), Scale::Linear("share")], &[series])
        }
        2 => section(&caption, psf.view()),
        _ => Ok(html! {
            (section(&format!("{caption}, from above"), through(0))?)
            (section(&format!("{caption}, from the side"), through(1))?)
        }),
    }
}

fn mask(caption: &str, view: View) -> Result<Markup> {
    match view {
        View::Image(readings) => {
            // A pixel is shown as censored if any of its colours is.
            let least = readings.fold_axis(Axis(2), 1.0, |least: &f64, &own| least.min(own));
            let caption = format!("{caption}: black is missing, grey is saturated");
            panel(&caption, least.insert_axis(Axis(2)).view(), Levels(0.0, 1.0))
        }
        View::Signal(readings) => {
            let series = Series::new("0 is missing, ½ is saturated", Mark::Line, BLUE, readings);
            chart(caption, [Scale::Count("sample"), Scale::Linear("reading")], &[series])
        }
    }
}
