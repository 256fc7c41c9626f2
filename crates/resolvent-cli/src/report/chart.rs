//! Charts as inline SVG, with their legends as text that can wrap.

use crate::output::rounded;
use anyhow::Result;
use maud::{Markup, PreEscaped, html};
use plotters::element::DashedPathElement;
use plotters::prelude::*;
use std::ops::Range;

/// Okabe and Ito's colours, which stay apart under colour blindness.
pub const BLUE: RGBColor = RGBColor(0, 114, 178);
pub const ORANGE: RGBColor = RGBColor(213, 94, 0);
pub const GREEN: RGBColor = RGBColor(0, 158, 115);
pub const GREY: RGBColor = RGBColor(130, 136, 145);
pub const COLOURS: [RGBColor; 7] = [
    BLUE,
    ORANGE,
    GREEN,
    RGBColor(204, 121, 167),
    RGBColor(230, 159, 0),
    RGBColor(86, 180, 233),
    GREY,
];

/// Narrow enough that the text can be read when it is shrunk to a phone.
const SIZE: (u32, u32) = (420, 280);

/// An axis with its label.
#[derive(Clone, Copy)]
pub enum Scale {
    Linear(&'static str),
    /// Linear, with whole numbers as marks.
    Count(&'static str),
    Log(&'static str),
}

#[derive(Clone, Copy)]
pub enum Mark {
    Line,
    Dashed,
    Dots,
}

#[derive(Clone)]
pub struct Series {
    name: String,
    mark: Mark,
    colour: RGBColor,
    points: Vec<(f64, f64)>,
}

impl Series {
    pub fn new(
        name: impl Into<String>,
        mark: Mark,
        colour: RGBColor,
        points: impl IntoIterator<Item = (f64, f64)>,
    ) -> Self {
        Self { name: name.into(), mark, colour, points: points.into_iter().collect() }
    }
}

impl Scale {
    fn place(self, value: f64) -> f64 {
        if matches!(self, Self::Log(_)) { value.log10() } else { value }
    }

    fn label(self) -> &'static str {
        let (Self::Linear(label) | Self::Count(label) | Self::Log(label)) = self;
        label
    }

    fn range(self, places: impl Iterator<Item = f64> + Clone) -> Range<f64> {
        let low = places.clone().fold(f64::INFINITY, f64::min);
        let high = places.fold(f64::NEG_INFINITY, f64::max);
        match self {
            Self::Log(_) => low.floor()..high.ceil().max(low.floor() + 1.0),
            Self::Count(_) => 0.0..1.02 * high.max(1.0),
            Self::Linear(_) => {
                let margin = (0.04 * (high - low)).max(1e-3 * high.abs()).max(1e-150);
                low - margin..high + margin
            }
        }
    }

    fn mark(self, place: f64) -> String {
        match self {
            Self::Log(_) | Self::Count(_) if (place - place.round()).abs() > 1e-6 => String::new(),
            Self::Log(_) if place.abs() > 3.5 => format!("1e{}", place.round()),
            Self::Log(_) => rounded(10f64.powf(place), 1),
            _ => rounded(place, 5),
        }
    }
}

/// A figure of the points that the scales can show, or nothing if there are none.
pub fn chart(title: &str, [x, y]: [Scale; 2], series: &[Series]) -> Result<Markup> {
    let placed = |series: &Series| {
        let points = series.points.iter().map(|point| (x.place(point.0), y.place(point.1)));
        Series::new(
            series.name.clone(),
            series.mark,
            series.colour,
            points.filter(|(x, y)| x.is_finite() && y.is_finite()),
        )
    };
    let series: Vec<_> =
        series.iter().map(placed).filter(|series| !series.points.is_empty()).collect();
    if series.is_empty() {
        return Ok(html! {});
    }
    Ok(html! {
        figure {
            figcaption { (title) }
            div role="img" aria-label=(title) { (PreEscaped(draw([x, y], &series)?)) }
            p .legend {
                @for Series { name, mark, colour: RGBColor(red, green, blue), .. } in &series {
                    span {
                        span .key .dashed[matches!(mark, Mark::Dashed)] .dots[matches!(mark, Mark::Dots)]
                            style=(format!("color: rgb({red}, {green}, {blue})")) {}
                        (name)
                    }
                }
            }
        }
    })
}

fn draw([x, y]: [Scale; 2], series: &[Series]) -> Result<String> {
    let points = || series.iter().flat_map(|series| &series.points);
    let across = x.range(points().map(|point| point.0));
    let up = y.range(points().map(|point| point.1));
    let mut svg = String::new();
    let pixel = (across.end - across.start) / f64::from(SIZE.0);

    let area = SVGBackend::with_string(&mut svg, SIZE).into_drawing_area();
    let mut plot = ChartBuilder::on(&area)
        .margin(8)
        .margin_right(20)
        .x_label_area_size(40)
        .y_label_area_size(66)
        .build_cartesian_2d(across, up)?;
    plot.configure_mesh()
        .x_labels(6)
        .y_labels(8)
        .max_light_lines(0)
        .bold_line_style(GREY.mix(0.2))
        .label_style(("sans-serif", 16))
        .x_desc(x.label())
        .y_desc(y.label())
        .x_label_formatter(&|&place| x.mark(place))
        .y_label_formatter(&|&place| y.mark(place))
        .draw()?;

    for Series { mark, colour, points, .. } in series {
        // A long run has far more points than the chart has pixels.
        let mut shown = points.clone();
        shown.dedup_by(|next, kept| (next.0 - kept.0).abs() < pixel);
        shown.extend(points.last());
        let canvas = plot.plotting_area();
        let stroke = colour.stroke_width(2);
        match mark {
            Mark::Line if points.len() > 1 => canvas.draw(&PathElement::new(shown, stroke))?,
            Mark::Dashed if points.len() > 1 => {
                canvas.draw(&DashedPathElement::new(shown, 6, 4, stroke))?
            }
            _ => shown
                .into_iter()
                .try_for_each(|point| canvas.draw(&Circle::new(point, 3, colour.filled())))?,
        }
    }

    area.present()?;
    drop((plot, area));
    Ok(svg)
}
