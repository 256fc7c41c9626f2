//! The lattice's differences and blur as general linear maps.

use crate::error::Result;
use crate::kernels::total_variation::divergence::Divergence;
use crate::kernels::total_variation::lattice::Lattice;
use crate::linear::LinearMap;
use crate::numeric::fourier::{Complex, Convolution};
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

    pub fn read_strip(&self, planes: &[f64], strip: usize, edges: &mut [f64]) {
        edges.fill(0.0);
        for (span, row) in self.spans(strip).zip(edges.chunks_mut(self.0.width())) {
            row[..span.len()].copy_from_slice(&planes[span]);
        }
    }
}

impl LinearMap<f64> for Differences {
    fn shape(&self) -> (usize, usize) {
        (self.0.strips() * self.0.edges_len(), self.0.field_len())
    }

    fn apply(&self, x: &[f64], planes: &mut [f64]) -> Result<()> {
        let mut edges = vec![0.0; self.0.edges_len()];
        planes.fill(0.0);
        for strip in 0..self.0.strips() {
            self.0.differences(x, strip, &mut edges);
            for (span, row) in self.spans(strip).zip(edges.chunks(self.0.width())) {
                planes[span.clone()].copy_from_slice(&row[..span.len()]);
            }
        }
        Ok(())
    }

    fn adjoint(&self, planes: &[f64], field: &mut [f64]) -> Result<()> {
        field.fill(0.0);
        Divergence::new(&self.0).run(&self.0, field, std::iter::repeat(()), |mut band, ()| {
            let mut edges = vec![0.0; self.0.edges_len()];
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
pub(super) struct FramedBlur {
    lattice: Lattice,
    convolution: Convolution<f64>,
}

impl FramedBlur {
    pub fn new(lattice: &Lattice, transfer: &[Complex<f64>]) -> Self {
        Self {
            lattice: lattice.clone(),
            convolution: Convolution::new(lattice.grid, transfer.to_vec()),
        }
    }
}

pub(super) fn clear_outside_frame(lattice: &Lattice, field: &mut [f64]) {
    for (row, values) in field.chunks_mut(lattice.width()).enumerate() {
        let span = lattice.frame_span(row / lattice.channels);
        values[..span.start].fill(0.0);
        values[span.end..].fill(0.0);
    }
}

impl LinearMap<f64> for FramedBlur {
    fn shape(&self) -> (usize, usize) {
        (self.lattice.field_len(), self.lattice.field_len())
    }

    fn apply(&self, x: &[f64], image: &mut [f64]) -> Result<()> {
        image.copy_from_slice(x);
        self.convolution.apply(image, false);
        clear_outside_frame(&self.lattice, image);
        Ok(())
    }

    fn adjoint(&self, y: &[f64], image: &mut [f64]) -> Result<()> {
        image.copy_from_slice(y);
        clear_outside_frame(&self.lattice, image);
        self.convolution.apply(image, true);
        Ok(())
    }

    fn norm_bound(&self) -> f64 {
        self.convolution.transfer.iter().map(|gain| gain.norm()).fold(0.0, f64::max)
    }
}
