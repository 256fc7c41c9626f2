//! The lattice's differences and blur as general linear maps.

use crate::error::Result;
use crate::kernels::total_variation::differences::differences;
use crate::kernels::total_variation::divergence::Divergence;
use crate::linear::LinearMap;
use crate::numeric::Real;
use crate::numeric::fourier::{Block, Convolution};
use crate::numeric::parallel::map_tasks;
use crate::numeric::vector::{copy, update, vectorized};
use crate::structures::total_variation::Lattice;
use std::ops::Range;

/// From a field to one plane for each direction and channel. Those that do not count are zero.
pub(super) struct Differences(pub Lattice);

impl Differences {
    /// For each row of a strip's edges: its differences that count, as a part of all planes.
    fn spans(&self, strip: usize) -> impl Iterator<Item = Range<usize>> {
        let lattice = &self.0;
        (0..lattice.directions.len() * lattice.channels).map(move |row| {
            let start = (row * lattice.strips() + strip) * lattice.width();
            start
                ..start
                    + lattice.edge_extent(strip, lattice.directions[row / lattice.channels].axis)
        })
    }

    pub fn read_strip<S: Real, T: Real>(&self, planes: &[S], strip: usize, edges: &mut [T]) {
        edges.fill(T::zero());
        for (span, row) in self.spans(strip).zip(edges.chunks_mut(self.0.width())) {
            update(&mut row[..span.len()], [&planes[span]], |_, [value]| T::of(value.wide()));
        }
    }
}

impl<T: Real> LinearMap<T> for Differences {
    fn shape(&self) -> (usize, usize) {
        (self.0.strips() * self.0.edges_len(), self.0.field_len())
    }

    fn apply(&self, x: &[T], planes: &mut [T]) -> Result<()> {
        let lattice = &self.0;
        let width = lattice.width();
        let mut bands: Vec<_> = planes
            .chunks_mut(lattice.strips() * width)
            .map(|plane| plane.chunks_mut(lattice.band_strips() * width))
            .collect();
        let tasks = lattice.bands().map(|strips| {
            (strips, bands.iter_mut().filter_map(Iterator::next).collect::<Vec<_>>())
        });
        map_tasks(tasks, |(strips, mut planes)| {
            let mut edges = vec![T::zero(); lattice.edges_len()];
            vectorized!(for (place, strip) in strips.enumerate() {
                differences(lattice, x, strip, &mut edges);
                for ((span, row), plane) in
                    self.spans(strip).zip(edges.chunks(width)).zip(&mut planes)
                {
                    let (counted, rest) = plane[place * width..][..width].split_at_mut(span.len());
                    counted.copy_from_slice(&row[..span.len()]);
                    rest.fill(T::zero());
                }
            });
        });
        Ok(())
    }

    fn adjoint(&self, planes: &[T], field: &mut [T]) -> Result<()> {
        field.fill(T::zero());
        Divergence::new(&self.0).run(&self.0, field, std::iter::repeat(()), |mut band, ()| {
            let mut edges = vec![T::zero(); self.0.edges_len()];
            for strip in band.strips() {
                self.read_strip(planes, strip, &mut edges);
                band.add(strip, &edges);
            }
        });
        Ok(())
    }

    fn norm_bound(&self) -> f64 {
        2.0 * self.0.directions.iter().map(|direction| direction.gain).fold(0.0, f64::hypot)
    }
}

/// From a field to its blurred values in the frame, with zeros outside.
pub(super) struct FramedBlur<T> {
    lattice: Lattice,
    convolution: Convolution<T>,
}

impl<T: Real> FramedBlur<T> {
    pub fn new(lattice: &Lattice, transfer: &[Block<f64>]) -> Self {
        Self { lattice: lattice.clone(), convolution: Convolution::new(lattice.grid, transfer) }
    }
}

pub(super) fn clear_outside_frame<T: Real>(lattice: &Lattice, field: &mut [T]) {
    for (row, values) in field.chunks_mut(lattice.width()).enumerate() {
        let span = lattice.frame_span(row / lattice.channels);
        values[..span.start].fill(T::zero());
        values[span.end..].fill(T::zero());
    }
}

impl<T: Real> LinearMap<T> for FramedBlur<T> {
    fn shape(&self) -> (usize, usize) {
        (self.lattice.field_len(), self.lattice.field_len())
    }

    fn apply(&self, x: &[T], image: &mut [T]) -> Result<()> {
        copy(image, x);
        self.convolution.apply(image, false);
        clear_outside_frame(&self.lattice, image);
        Ok(())
    }

    fn adjoint(&self, y: &[T], image: &mut [T]) -> Result<()> {
        copy(image, y);
        clear_outside_frame(&self.lattice, image);
        self.convolution.apply(image, true);
        Ok(())
    }

    fn norm_bound(&self) -> f64 {
        self.convolution.greatest_gain()
    }
}
