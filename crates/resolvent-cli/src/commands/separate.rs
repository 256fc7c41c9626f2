//! `separate`.

use super::solving::{Outcome, SolverOptions, method_among};
use crate::destination::{Destination, Files, Staged};
use crate::formats::TABLE_EXTENSIONS;
use crate::formats::band::Band;
use crate::formats::frames::{self, FramesOutput};
use crate::formats::matrix::{Frame, MatrixOutput};
use crate::formats::picture::{Depth, Picture, Values};
use crate::formats::reader::{self, Format};
use crate::formats::selection::Selection;
use crate::formats::table::TableOptions;
use crate::formats::{extension, reading, video};
use crate::output::rounded;
use crate::report::{self, Report};
use anyhow::{Context, Result, ensure};
use clap::{ArgGroup, Args};
use ndarray::{ArrayD, Axis};
use resolvent::Real;
use resolvent::engine::{Status, Team};
use resolvent::problem::Algorithm;
use serde_json::json;
use std::io::Read;
use std::path::{Path, PathBuf};

#[derive(Args)]
#[command(group(ArgGroup::new("outputs").required(true).multiple(true).args(["low_rank", "sparse", "mask"])))]
pub struct Separate {
    /// A video, a folder of frames, a TIFF stack, a .npy array or a table
    input: PathBuf,
    /// Where to write the low-rank part, a video's background; a name without an extension is a folder
    #[arg(long, value_name = "OUT")]
    low_rank: Option<PathBuf>,
    /// Where to write the sparse part, a video's foreground; unsigned formats get its absolute value
    #[arg(long, value_name = "OUT")]
    sparse: Option<PathBuf>,
    /// Where to write a mask of the foreground
    #[arg(long, value_name = "OUT")]
    mask: Option<PathBuf>,
    /// How far a value must differ from the low-rank part to count as sparse [default: from the estimated noise]
    #[arg(long, value_name = "A", allow_hyphen_values = true)]
    sparse_weight: Option<f64>,
    /// The weight of the sum of the singular values; more gives a simpler matrix, of lower rank [default: from A and the shape]
    #[arg(long, value_name = "B", allow_hyphen_values = true)]
    rank_weight: Option<f64>,
    /// Allow no negative values in the low-rank part
    #[arg(long)]
    nonneg: bool,
    /// Make the two parts add up to the input exactly
    #[arg(long)]
    exact: bool,
    /// The splitting method; auto takes the least time and memory
    #[arg(long, default_value = "auto", value_parser = method_among(&["auto", "gfb", "condat-vu"]))]
    method: Algorithm,
    /// Columns of a table to pass through untouched
    #[arg(long, value_name = "COL,..", value_delimiter = ',')]
    ignore: Vec<String>,
    #[command(flatten)]
    selection: Selection,
    #[command(flatten)]
    table: TableOptions,
    #[command(flatten)]
    solver: SolverOptions,
}

struct Source {
    /// Its values are taken out for the solve.
    picture: Picture,
    frame: Option<Frame>,
    playback: video::Playback,
    /// If it is only this rank's share.
    band: Option<Band>,
}

enum Output {
    Matrix(MatrixOutput),
    Frames(FramesOutput),
    Shared(Destination),
}

impl Separate {
    pub fn run(&self, team: &Team) -> Result<Status> {
        let mut files = Files::reading([&*self.input]);
        let solve = self.solver.prepare(&mut files)?.across(team);
        let mut source = self.read(team)?;
        let Source { picture, playback, band, .. } = &source;
        let is_matrix = picture.values.shape().len() == 2;

        let mut claim = |path: &Option<PathBuf>, like: &Picture| {
            let claim = |path: &Path| {
                if band.is_some() {
                    ensure!(
                        extension(path) == "npy",
                        "cannot write {}: ranks can only share a .npy file",
                        path.display()
                    );
                    files.claim(path).map(Output::Shared)
                } else if is_matrix {
                    MatrixOutput::claim(&mut files, path).map(Output::Matrix)
                } else {
                    FramesOutput::claim(&mut files, path, like, playback).map(Output::Frames)
                }
            };
            path.as_deref().map(claim).transpose()
        };
        let blank_mask =
            mask_picture(ArrayD::zeros([&[1], &picture.spatial_shape()[1..]].concat()));
        let outputs = [
            claim(&self.low_rank, picture)?,
            claim(&self.sparse, picture)?,
            claim(&self.mask, &blank_mask)?,
        ];

        let values = std::mem::replace(&mut source.picture.values, blank_mask.values);
        match if self.solver.wants_double() { Values::F64(values.into_f64()) } else { values } {
            Values::F32(values) => self.solve(values, &source, &outputs, &solve, team),
            Values::F64(values) => self.solve(values, &source, &outputs, &solve, team),
        }
    }

    fn read(&self, team: &Team) -> Result<Source> {
        let path = &*self.input;
        let limit = self.solver.max_samples;
        let plain =
            |picture| Source { picture, frame: None, playback: Default::default(), band: None };

        let mut band = None;
        let mut selection = self.selection.clone();
        let (mut picture, frame) = if team.size() > 1 {
            let (own, picture, rest) = Band::read(path, &selection, limit, team)?;
            band = Some(own);
            selection = rest;
            (picture, None)
        } else if path.is_dir() {
            return frames::read_folder(path, &selection, limit).map(plain);
        } else if reading(path, || Format::of_file(path))?.is_some() {
            (reader::read(path, limit)?, None)
        } else if reading(path, || is_table(path))? {
            Frame::read(path, &self.table, &self.ignore, limit)
                .map(|(frame, values)| (Picture::bare(values.into_dyn().into()), Some(frame)))?
        } else {
            return reading(path, || video::read(path, &self.selection, limit))
                .map(|(picture, playback)| Source { playback, ..plain(picture) });
        };

        // Here a bare array of three axes is grey frames, however narrow.
        picture.channel_axis = picture.channel_axis.filter(|&axis| axis == 3 || !picture.is_bare);
        let picture = reading(path, || {
            if picture.values.shape().len() == 2 {
                ensure!(
                    !self.selection.is_set(),
                    "--frames, --resize and --grey are for frames, but it is a matrix"
                );
                return Ok(picture);
            }
            ensure!(
                picture.spatial_shape().len() == 3,
                "it is a {}, but must be a matrix or a stack of frames",
                picture.describe()
            );
            selection.apply(picture, limit)
        })?;
        Ok(Source { picture, frame, playback: Default::default(), band })
    }

    fn solve<T: Real>(
        &self,
        values: ArrayD<T>,
        source: &Source,
        outputs: &[Option<Output>; 3],
        solve: &super::solving::Solve<'_>,
        team: &Team,
    ) -> Result<Status>
    where
        Values: From<ArrayD<T>>,
    {
        let shape = values.shape().to_vec();
        let [origin, whole] = source
            .band
            .as_ref()
            .map_or_else(|| [vec![0; shape.len()], shape.clone()], |band| band.place(&shape));
        let sample = |part: &ArrayD<T>| {
            solve.wants_report().then(|| {
                let mut sample = report::sample(part.view(), &origin, &whole);
                team.sum(sample.as_slice_mut().expect("a new array is contiguous"));
                sample
            })
        };
        let input = sample(&values);
        let matrix = frames::flattened(values)?;
        // Ranks share out the rows of what the library gets.
        let is_turned = source.band.as_ref().is_some_and(|band| band.axis == 1);
        let mut request = resolvent::separate(if is_turned { matrix.t() } else { matrix.view() })
            .across(team)
            .method(self.method);
        request = self
            .sparse_weight
            .into_iter()
            .fold(request, |request, weight| request.sparse_weight(weight));
        request = self
            .rank_weight
            .into_iter()
            .fold(request, |request, weight| request.rank_weight(weight));
        request = self
            .solver
            .precision()
            .into_iter()
            .fold(request, |request, precision| request.precision(precision));
        request = if self.nonneg { request.non_negative() } else { request };
        let mut result =
            if self.exact { request.exact() } else { request }.solve_with(solve.driver()?)?;
        drop(matrix);

        let summary = result.summary().clone();
        let values = result.singular_values();
        let weights = [result.sparse_weight(), result.rank_weight()];
        let line = format!(
            "{} matrix; sparse weight {}, rank weight {}; rank {}",
            whole.iter().map(usize::to_string).collect::<Vec<_>>().join("×"),
            rounded(weights[0], 4),
            rounded(weights[1], 4),
            values.len()
        );
        let fields = json!({
            "sparse_weight": weights[0],
            "rank_weight": weights[1],
            "estimated_noise": result.estimated_noise(),
            "rank": values.len(),
            "singular_values": values,
        });
        let mut outcome = Outcome {
            summary: &summary,
            method: result.method().to_string(),
            precision: result.precision(),
            fields,
            lines: vec![line],
            report: None,
            tiles: None,
        };
        let (low_rank, sparse) = result.take_parts();
        let shaped = |part: ndarray::Array2<T>| {
            let part = if is_turned { part.reversed_axes() } else { part };
            if shape.len() == 2 {
                Ok(part.into_dyn())
            } else {
                part.into_shape_with_order(shape.clone())
                    .context("the parts have the input's shape")
            }
        };
        let low_rank = shaped(low_rank)?;
        let sparse = shaped(sparse)?;
        if let (Some(input), Some(low_rank), Some(sparse)) =
            (input, sample(&low_rank), sample(&sparse))
        {
            outcome.report = Some(Report::of_separation(
                &self.input,
                &whole,
                [input, low_rank, sparse],
                &values,
            )?);
        }
        let mut staged = source.stage(&outputs[0], low_rank, false)?;
        let mask = outputs[2].as_ref().map(|_| self.mask_of(&sparse, source, weights[0], team));
        staged.extend(source.stage(&outputs[1], sparse, true)?);
        match (&outputs[2], mask) {
            (Some(Output::Matrix(output)), Some(mask)) => staged.push(
                output.stage::<f32>(mask.view().into_dimensionality()?, source.frame.as_ref())?,
            ),
            (Some(Output::Frames(output)), Some(mask)) => {
                let level = if output.is_unsigned(Depth::U8) { 255.0 } else { 1.0 };
                staged.push(output.stage(&mask_picture(mask * level))?);
            }
            (Some(Output::Shared(_)), Some(mask)) => {
                staged.extend(source.stage::<f32>(&outputs[2], mask, false)?)
            }
            _ => {}
        }
        solve.conclude(outcome, staged)
    }

    /// One where the sparse part stands well clear of the noise, in any channel.
    fn mask_of<T: Real>(
        &self,
        sparse: &ArrayD<T>,
        source: &Source,
        sparse_weight: f64,
        team: &Team,
    ) -> ArrayD<f32> {
        // An exact split leaves the noise in the sparse part, so a multiple of its mean size stands in,
        // between two shares of the largest.
        const MEAN_MULTIPLE: f64 = 5.0;
        const LEAST_LEVEL: f64 = 0.01;
        const GREATEST_LEVEL: f64 = 0.1;
        let (total, largest) = sparse.fold((0.0, 0.0_f64), |(total, largest), value| {
            (total + value.wide().abs(), largest.max(value.wide().abs()))
        });
        let level = if self.exact {
            let largest = team.gather(&[largest]).into_iter().fold(0.0, f64::max);
            (MEAN_MULTIPLE * team.total(total) / team.total(sparse.len() as f64))
                .clamp(LEAST_LEVEL * largest, GREATEST_LEVEL * largest)
        } else {
            4.0 * sparse_weight
        };
        let stands_out = |value: &T| value.wide().abs() > level;
        match source.picture.channel_axis {
            Some(axis) => {
                sparse.map_axis(Axis(axis), |channels| channels.iter().any(stands_out).into())
            }
            None => sparse.map(|value| stands_out(value).into()),
        }
    }
}

/// By its name or, where that says nothing, as for a pipe, by starting as a text does.
fn is_table(path: &Path) -> Result<bool> {
    const SAMPLE: u64 = 1024;
    let extension = extension(&crate::formats::unpacked_name(path));
    if !extension.is_empty() {
        return Ok(TABLE_EXTENSIONS.contains(&&*extension)
            || ["xlsx", "xls", "ods", "parquet"].contains(&&*extension));
    }
    let mut start = Vec::new();
    crate::formats::source::open(path)?.take(SAMPLE).read_to_end(&mut start)?;
    Ok(!start.starts_with(b"YUV4MPEG")
        && start.iter().all(|byte| !byte.is_ascii_control() || byte.is_ascii_whitespace()))
}

fn mask_picture(values: ArrayD<f32>) -> Picture {
    Picture { depth: Depth::U8, ..Picture::bare(values.into()) }
}

impl Source {
    fn stage<'a, T: Real>(
        &self,
        output: &'a Option<Output>,
        mut part: ArrayD<T>,
        is_signed: bool,
    ) -> Result<Vec<Staged<'a>>>
    where
        Values: From<ArrayD<T>>,
    {
        Ok(match output {
            None => Vec::new(),
            Some(Output::Shared(destination)) => {
                let band = self.band.as_ref().context("only a band is shared")?;
                band.stage(destination, &part.into())?.into_iter().collect()
            }
            Some(Output::Matrix(output)) => {
                vec![output.stage(part.view().into_dimensionality()?, self.frame.as_ref())?]
            }
            Some(Output::Frames(output)) => {
                if is_signed && output.is_unsigned(self.picture.depth) {
                    part.mapv_inplace(|value| T::of(value.wide().abs()));
                }
                vec![output.stage(&self.picture.like(part.into()))?]
            }
        })
    }
}
