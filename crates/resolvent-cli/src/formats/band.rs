//! One rank's share of a `.npy` array: a run of a matrix's longer side, or of each frame's rows.

use super::picture::{Picture, Values};
use super::reader::Format;
use super::selection::Selection;
use super::{SizeLimit, npy, reading};
use crate::destination::{Destination, Staged};
use crate::job;
use anyhow::{Context, Result, ensure};
use resolvent::engine::Team;
use std::path::Path;

pub struct Band {
    team: Team,
    /// The axis that is shared out.
    pub axis: usize,
    first: usize,
    whole_length: usize,
}

impl Band {
    /// Reads only this rank's values. What remains of `selection` is still to be applied to them.
    pub fn read(
        path: &Path,
        selection: &Selection,
        limit: SizeLimit,
        team: &Team,
    ) -> Result<(Self, Picture, Selection)> {
        reading(path, || {
            ensure!(
                Format::of_file(path)? == Some(Format::Npy),
                "ranks can only share a .npy file"
            );
            let whole = npy::open(&super::source::local(path)?, SizeLimit::DEFAULT)?;
            let shape = whole.shape();
            ensure!(
                (2..=4).contains(&shape.len()),
                "it has shape {shape:?}, but must be a matrix or a stack of frames"
            );

            let (mut window, mut rest): (Vec<_>, _) =
                (shape.iter().map(|&length| 0..length).collect(), selection.clone());
            let is_matrix = shape.len() == 2;
            let axis = usize::from(!is_matrix || shape[1] > shape[0]);
            let resize = selection.resize.filter(|_| !is_matrix);
            let whole_length = resize.map_or(shape[axis], |(_, height)| height);
            let own = job::share_of(team, whole_length, "rows")?;
            window[axis] = own.clone();

            if !is_matrix {
                window[0] = selection.range(shape[0])?;
                rest.frames = None;
            }
            if let Some((width, height)) = resize {
                window[1] = own.start * shape[1] / height..(own.end * shape[1]).div_ceil(height);
                let ratio = shape[1] as f64 / height as f64;
                rest.resize = Some((width, own.len()));
                rest.row_scaling =
                    Some(((own.start as f64 * ratio - window[1].start as f64).max(0.0), ratio));
            }

            let band = Self { team: team.clone(), axis, first: own.start, whole_length };
            limit
                .check_count(&window.iter().map(|range| range.len() as u64).collect::<Vec<_>>())?;
            let own = whole.like(whole.window(&window)?);
            Ok((band, own, rest))
        })
    }

    /// For this rank's part of an array: where it starts in the whole, and the whole's shape.
    pub fn place(&self, own_shape: &[usize]) -> [Vec<usize>; 2] {
        let mut origin = vec![0; own_shape.len()];
        let mut shape = own_shape.to_vec();
        origin[self.axis] = self.first;
        shape[self.axis] = self.whole_length;
        [origin, shape]
    }

    /// Writes every rank's part into one draft, which the leader gets to publish.
    pub fn stage<'a>(
        &self,
        destination: &'a Destination,
        part: &Values,
    ) -> Result<Option<Staged<'a>>> {
        let [origin, shape] = self.place(part.shape());
        let staged = job::is_leader(&self.team)
            .then(|| destination.stage(|file| npy::write_header(file, part.depth(), &shape)))
            .transpose()?;
        let mut draft = None;
        job::visit_all(&self.team, staged.as_ref().map(Staged::name), |name| {
            draft = draft.take().or(name);
            Ok(())
        })?;
        let draft = draft.context("the leader has no draft")?;
        // Not every network file system lets several machines write one file at once.
        for turn in 0..self.team.size() {
            if turn == self.team.rank() {
                destination.add_to(&draft, |path| npy::write_window(path, &origin, part))?;
            }
            job::wait_for_all(&self.team);
        }
        Ok(staged)
    }
}
