//! A picture that is too large for the memory, solved in overlapping tiles with one model for all.
//!
//! Each tile is a restoration with a gap of its own. Their results are blended in a file beside the output.

mod grid;
mod pilot;

use super::findings::Findings;
use super::job::{Job, Solved};
use super::request::Stated;
use crate::commands::solving::{Tiles, rank_of};
use crate::destination::Destination;
use crate::formats::element::Element;
use crate::formats::picture::{Depth, Picture, Values, with_array};
use crate::formats::stored::Stored;
use crate::output::WriteFailed;
use crate::{job, progress};
use anyhow::{Context, Result, ensure};
use grid::{Cut, Span};
use ndarray::{ArrayD, Axis, Dimension};
use resolvent::engine::{Driver, StoppingRule};
use resolvent::models::restore::{Boundary, Choices};
use std::ops::Range;
use std::time::Instant;

/// Its place among the cuts of each axis.
type Tile = Vec<usize>;

struct Tiling<'a> {
    job: &'a Job<'a>,
    picture: &'a Picture,
    letters: &'a str,
    cuts: Vec<Cut>,
}

pub fn are_needed(
    job: &Job<'_>,
    picture: &Picture,
    stated: &Stated<'_>,
    budget: f64,
) -> Result<bool> {
    let Some(letters) = &stated.input.axes else { return Ok(false) };
    let whole: Vec<_> = picture
        .shape()
        .iter()
        .map(|&length| Cut { length, count: 1, halo: 0, wraps: false })
        .collect();
    Ok(job.team.size() > 1
        || grid::bytes(&whole, letters, &stated.footprint(picture.shape())?) > budget)
}

pub fn solve(
    job: &Job<'_>,
    mut picture: Picture,
    mut stated: Stated<'_>,
    destination: &Destination,
    budget: f64,
) -> Result<Solved> {
    let start = Instant::now();
    let letters = stated.input.axes.as_deref().context("the axes have no names")?;
    let is_periodic = stated.boundary == Some(Boundary::Periodic);
    let plan = |stated: &Stated<'_>| {
        grid::plan(
            picture.shape(),
            letters,
            &stated.footprint(picture.shape())?,
            is_periodic,
            (budget, job.team.size()),
        )
    };
    let mut tiling = Tiling { job, picture: &picture, letters, cuts: plan(&stated)? };
    // Tiles that wrap around see the other side themselves.
    if !is_periodic || tiling.cuts.iter().any(|cut| cut.wraps) {
        stated.boundary = Some(Boundary::Open);
    }
    let mut choices = Choices::default();
    tiling.settle_blurs(&mut stated, &mut choices)?;
    tiling.cuts = plan(&stated)?;

    let depth = if job.options.wants_double() { Depth::F64 } else { picture.values.depth() };
    let result = shared_result(job, destination, depth, picture.shape())?;
    let mut tally = Tally::new(tiling.cuts.iter().map(|cut| cut.count).product());
    let bar = progress::counter(tally.tiles.count, "tiles", job.shows_progress);
    for time in 0..tiling.length_of('T') {
        let stated = tiling.settle(&stated, time, &mut choices)?;
        let tiles = tiling.tiles_at(time);
        let first = time * tiles.len();
        for (index, tile) in tiles.iter().enumerate() {
            if (first + index) % job.team.size() == job.team.rank() {
                let (values, findings) =
                    tiling.solve_tile(&stated, tile, job.solve.silent_driver(start.elapsed())?)?;
                tally.pending = Some((tile.clone(), values));
                tally.add(&tiling, findings)?;
            }
            if (first + index + 1).is_multiple_of(job.team.size())
                || first + index + 1 == tally.tiles.count
            {
                tiling
                    .blend_in_turn(tally.pending.take(), &result)
                    .with_context(|| WriteFailed(destination.name().into()))?;
            }
            resolvent::memory::release();
            bar.inc(1);
        }
    }

    let (mut findings, shown, tiles) = tally.finish(&tiling, start)?;
    findings.choices = choices;
    picture.values = Picture::in_file(result.clone()).values;
    picture.stored = Some(result);
    if picture.alpha.is_some() {
        picture = picture.loaded()?;
    }
    Ok(Solved { picture, findings, shown, tiles: Some(tiles) })
}

/// Zeros, in a file that the leader owns.
fn shared_result(
    job: &Job<'_>,
    destination: &Destination,
    depth: Depth,
    shape: &[usize],
) -> Result<Stored> {
    let mut result = Stored::new("".as_ref(), 0, Element::native(depth.into()), shape.to_vec());
    if job::is_leader(job.team) {
        // The output comes on top of it.
        destination.require_room(result.bytes() as f64)?;
        result = Stored::temporary(&destination.workplace(), depth.into(), shape.to_vec())
            .with_context(|| WriteFailed(destination.name().into()))?;
    }
    job::visit_all(
        job.team,
        job::is_leader(job.team).then(|| result.path.clone().into_os_string()),
        |path| {
            path.into_iter().for_each(|path| result.path = path.into());
            Ok(())
        },
    )?;
    Ok(result)
}

/// What this rank's tiles have found.
struct Tally {
    tiles: Tiles,
    /// The latest result, until it is blended.
    pending: Option<(Tile, Values)>,
    /// Of the tile with the largest gap.
    worst: Option<Findings>,
    shown: Option<[Picture; 2]>,
    warnings: Vec<String>,
}

impl Tally {
    /// Many tiles may warn of one thing, each with its own figures.
    const MOST_WARNINGS: usize = 4;

    fn new(count: usize) -> Self {
        let tiles =
            Tiles { count, exact: 0, iterations: 0, seconds: 0.0, relative_gap: 0.0, ending: 0 };
        Self { tiles, pending: None, worst: None, shown: None, warnings: Vec::new() }
    }

    fn add(&mut self, tiling: &Tiling<'_>, mut findings: Findings) -> Result<()> {
        let gap = findings
            .summary
            .certificate()
            .map_or(f64::MAX, |proof| proof.relative_gap().min(f64::MAX));
        let is_exact = findings.summary.stopping_rule() == StoppingRule::ZeroOptimum;
        let gap = if is_exact { 0.0 } else { gap };
        self.tiles.exact += usize::from(is_exact);
        self.tiles.iterations += findings.summary.iterations();
        self.tiles.ending = self.tiles.ending.max(rank_of(findings.summary.status()));
        for warning in std::mem::take(&mut findings.warnings) {
            if !self.warnings.contains(&warning) && self.warnings.len() < Self::MOST_WARNINGS {
                self.warnings.push(warning);
            }
        }

        if gap >= self.tiles.relative_gap {
            self.tiles.relative_gap = gap;
            self.worst = Some(findings);
            if let Some((tile, values)) =
                self.pending.as_ref().filter(|_| tiling.job.solve.wants_report())
            {
                self.shown = Some(
                    [tiling.data_of(&tiling.spans(tile))?, values.clone()]
                        .map(|values| tiling.picture.like(values)),
                );
            }
        }
        Ok(())
    }

    fn finish(
        self,
        tiling: &Tiling<'_>,
        start: Instant,
    ) -> Result<(Findings, Option<[Picture; 2]>, Tiles)> {
        let mut all =
            Tiles { exact: 0, iterations: 0, seconds: start.elapsed().as_secs_f64(), ..self.tiles };
        job::visit_all(tiling.job.team, self.tiles, |own| {
            all.exact += own.exact;
            all.iterations += own.iterations;
            all.relative_gap = all.relative_gap.max(own.relative_gap);
            all.ending = all.ending.max(own.ending);
            Ok(())
        })?;
        let mut findings =
            self.worst.context("there are more ranks than the picture has room for tiles")?;
        findings.warnings = self.warnings;
        Ok((findings, self.shown, all))
    }
}

impl Tiling<'_> {
    fn length_of(&self, letter: char) -> usize {
        self.letters.find(letter).map_or(1, |axis| self.cuts[axis].length)
    }

    fn tiles_at(&self, time: usize) -> Vec<Tile> {
        let is_time = |axis: usize| self.letters.find('T') == Some(axis);
        let counts: Vec<_> = self
            .cuts
            .iter()
            .enumerate()
            .map(|(axis, cut)| if is_time(axis) { 1 } else { cut.count })
            .collect();
        let tile = |index: ndarray::IxDyn| {
            index
                .slice()
                .iter()
                .enumerate()
                .map(|(axis, &own)| if is_time(axis) { time } else { own })
                .collect()
        };
        ndarray::indices(counts).into_iter().map(tile).collect()
    }

    fn spans(&self, tile: &Tile) -> Vec<Span> {
        self.cuts.iter().zip(tile).map(|(cut, &index)| cut.span(index)).collect()
    }

    fn data_of(&self, spans: &[Span]) -> Result<Values> {
        if spans.iter().all(|span| span.pieces.len() == 1) {
            return self
                .picture
                .window(&spans.iter().map(|span| span.pieces[0].clone()).collect::<Vec<_>>());
        }
        let all: Vec<_> = spans.iter().collect();
        let whole =
            joined(&all, &mut Vec::new(), &|window| Ok(self.picture.window(window)?.into_f64()))?;
        Ok(if self.picture.values.depth() == Depth::F32 {
            whole.mapv(|value| value as f32).into()
        } else {
            whole.into()
        })
    }

    /// A mask may lack the axis of the colours, and then also those of the channels, the times and z.
    fn mask_of(&self, mask: &ArrayD<bool>, spans: &[Span]) -> Result<ArrayD<bool>> {
        let mut axes: Vec<_> = (0..spans.len()).collect();
        for letter in "SCTZ".chars() {
            if axes.len() > mask.ndim() {
                axes.retain(|&axis| self.letters.find(letter) != Some(axis));
            }
        }
        let fits = axes.iter().map(|&axis| self.cuts[axis].length).eq(mask.shape().iter().copied());
        ensure!(
            fits,
            "the mask has the shape {:?}, which does not fit the data's {:?}",
            mask.shape(),
            self.picture.shape()
        );
        let own: Vec<_> = axes.iter().map(|&axis| &spans[axis]).collect();
        joined(&own, &mut Vec::new(), &|window| {
            Ok(mask.slice_each_axis(|own| window[own.axis.0].clone().into()).to_owned())
        })
    }

    fn solve_tile(
        &self,
        stated: &Stated<'_>,
        tile: &Tile,
        driver: Driver<'_>,
    ) -> Result<(Values, Findings)> {
        let spans = self.spans(tile);
        let mask = stated.input.mask.as_ref().map(|mask| self.mask_of(mask, &spans)).transpose()?;
        let origin: Vec<_> = spans.iter().map(|span| span.pieces[0].start).collect();
        stated
            .solve(self.data_of(&spans)?, mask.as_ref(), driver)
            .with_context(|| format!("in the tile that starts at {origin:?}"))
    }

    /// Neighbours write to the same samples, so the ranks take turns.
    fn blend_in_turn(&self, mut own: Option<(Tile, Values)>, result: &Stored) -> Result<()> {
        let team = self.job.team;
        for turn in 0..team.size() {
            if let Some((tile, values)) = own.take_if(|_| turn == team.rank()) {
                let spans = self.spans(&tile);
                let mut part = with_array!(&values, values => {
                    let kept = |span: &Span| span.offset..span.offset + span.kept.len();
                    values.slice_each_axis(|own| kept(&spans[own.axis.0]).into()).mapv(resolvent::Real::wide)
                });
                for (axis, span) in spans.iter().enumerate() {
                    let faded = part
                        .axis_iter_mut(Axis(axis))
                        .zip(&span.weights)
                        .filter(|(_, weight)| **weight != 1.0);
                    faded.for_each(|(mut slice, &weight)| slice *= weight);
                }

                let window: Vec<_> = spans.into_iter().map(|span| span.kept).collect();
                part += &result.read::<f64>(&window)?;
                let file = result.write(
                    &window.iter().map(|range| range.start).collect::<Vec<_>>(),
                    part.view(),
                )?;
                if team.size() > 1 {
                    file.sync_all()?;
                }
            }
            job::wait_for_all(team);
        }
        Ok(())
    }
}

/// Reads each piece of each span, and joins them. `window` holds the pieces that are chosen so far.
fn joined<V: Clone>(
    spans: &[&Span],
    window: &mut Vec<Range<usize>>,
    read: &impl Fn(&[Range<usize>]) -> Result<ArrayD<V>>,
) -> Result<ArrayD<V>> {
    let axis = window.len();
    let Some(span) = spans.get(axis) else { return read(window) };
    let mut parts = Vec::new();
    for piece in &span.pieces {
        window.push(piece.clone());
        parts.push(joined(spans, window, read)?);
        window.pop();
    }
    Ok(ndarray::concatenate(Axis(axis), &parts.iter().map(|part| part.view()).collect::<Vec<_>>())?)
}
