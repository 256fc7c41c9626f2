//! Cutting a picture into overlapping tiles, and blending their results.

use anyhow::{Result, bail};
use resolvent::memory::in_words;
use resolvent::models::restore::Footprint;
use std::ops::Range;

/// A tile's edge disturbs the result for about so many samples beyond the blur's own length: in a signal, an
/// image and a volume. With more axes, each sample is tied to more neighbours, and the disturbance fades sooner.
const MARGINS: [usize; 3] = [256, 24, 8];
/// The bytes for each sample of a tile, besides the solve's: the data, the result and the blend.
pub const BYTES_PER_SAMPLE: f64 = 16.0;

/// How one axis is cut.
#[derive(Clone, Copy)]
pub struct Cut {
    pub length: usize,
    pub count: usize,
    /// How far a tile reaches beyond its own share.
    pub halo: usize,
    pub wraps: bool,
}

/// A tile's extent on one axis.
pub struct Span {
    /// The parts of the axis that it joins: more than one if it wraps around.
    pub pieces: Vec<Range<usize>>,
    /// The part of the axis to which its result counts, and where that starts in the tile.
    pub kept: Range<usize>,
    pub offset: usize,
    /// For each sample of that part. Those of all tiles add up to one.
    pub weights: Vec<f64>,
}

impl Cut {
    fn share(&self) -> usize {
        self.length.div_ceil(self.count)
    }

    /// That of the longest tile.
    fn extent(&self) -> usize {
        let sides = if self.wraps { 2 } else { (self.count - 1).min(2) };
        self.share() + sides * self.halo
    }

    pub fn span(&self, index: usize) -> Span {
        let [start, end] = [index, index + 1].map(|own| own * self.length / self.count);
        let before = if self.wraps { self.halo } else { self.halo.min(start) };
        let after = if self.wraps { self.halo } else { self.halo.min(self.length - end) };
        let mut pieces = Vec::new();
        let mut place = (start + self.length * before - before) % self.length;
        let mut left = before + end - start + after;
        while left > 0 {
            let length = left.min(self.length - place);
            pieces.push(place..place + length);
            left -= length;
            place = 0;
        }

        // Neighbours fade into each other where both are still far from their edges.
        let fade = (self.halo / 4).min(self.length / self.count / 2);
        let kept = start.saturating_sub(fade)..(end + fade).min(self.length);
        let rise = |place: usize, border: usize| match border {
            0 => 1.0,
            _ if border == self.length => 0.0,
            _ => (0.5 + (place as f64 + 0.5 - border as f64) / (2.0 * fade as f64)).clamp(0.0, 1.0),
        };
        let weights = kept.clone().map(|place| rise(place, start) - rise(place, end)).collect();
        Span { pieces, offset: before + kept.start - start, kept, weights }
    }
}

/// The bytes for one tile of these cuts.
pub fn bytes(cuts: &[Cut], letters: &str, footprint: &Footprint) -> f64 {
    let spatial: Vec<_> = cuts
        .iter()
        .zip(letters.chars())
        .filter(|(_, letter)| is_spatial(*letter))
        .map(|(cut, _)| cut.extent())
        .collect();
    footprint.bytes_for(&spatial)
        + BYTES_PER_SAMPLE * cuts.iter().map(|cut| cut.extent() as f64).product::<f64>()
}

pub fn is_spatial(letter: char) -> bool {
    "ZYX".contains(letter)
}

/// One time in each tile, and cuts through space until a tile fits the `budget` and there are `fewest`. Each
/// next cut is the one that adds the least work for the memory that it saves.
pub fn plan(
    shape: &[usize],
    letters: &str,
    footprint: &Footprint,
    is_periodic: bool,
    (budget, fewest): (f64, usize),
) -> Result<Vec<Cut>> {
    let blur = footprint.blur_shape();
    let margin = MARGINS[blur.len().clamp(1, MARGINS.len()) - 1];
    let mut blurs = blur.iter();
    let mut cuts = Vec::new();
    for (&length, letter) in shape.iter().zip(letters.chars()) {
        let halo =
            if is_spatial(letter) { margin + blurs.next().map_or(0, |own| own - 1) } else { 0 };
        cuts.push(Cut {
            length,
            count: if letter == 'T' { length } else { 1 },
            halo,
            wraps: false,
        });
    }
    let is_enough = |cuts: &[Cut]| {
        bytes(cuts, letters, footprint) <= budget
            && cuts.iter().map(|cut| cut.count).product::<usize>() >= fewest
    };
    if is_enough(&cuts) {
        return Ok(cuts);
    }

    cuts.iter_mut().for_each(|cut| cut.wraps = is_periodic);
    while !is_enough(&cuts) {
        let options = cuts.iter().enumerate().filter_map(|(axis, cut)| {
            let mut finer = (cut.count + 1..=cut.count + 2)
                .map(|count| Cut { count: count.max(cut.count + cut.count / 16), ..*cut });
            let finer = finer.find(|own| {
                own.extent() < cut.extent() && cut.halo > 0 && 2 * own.share() >= cut.halo
            })?;
            let saving = (cut.extent() as f64 / finer.extent() as f64).ln();
            Some(((finer.count as f64 / cut.count as f64).ln() / saving, axis, finer))
        });
        match options.min_by(|a, b| a.0.total_cmp(&b.0)) {
            Some((_, axis, finer)) => cuts[axis] = finer,
            None if bytes(&cuts, letters, footprint) <= budget => break,
            None => bail!(
                "even the smallest tile needs about {} of memory, but only {} is available for it; allow more, or check the size of the blur",
                in_words(bytes(&cuts, letters, footprint)),
                in_words(budget)
            ),
        }
    }
    Ok(cuts)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_weights_add_up_to_one_and_lie_on_their_own_samples() {
        for (count, halo, wraps) in
            [(1, 9, true), (3, 0, false), (4, 13, false), (7, 40, true), (23, 3, false)]
        {
            let cut = Cut { length: 23, count, halo, wraps };
            let mut totals = [0.0; 23];
            for span in (0..count).map(|index| cut.span(index)) {
                let places: Vec<_> = span.pieces.into_iter().flatten().collect();
                assert!(places.len() <= cut.extent());
                for ((place, weight), own) in
                    span.kept.zip(span.weights).zip(&places[span.offset..])
                {
                    assert_eq!(place, *own);
                    totals[place] += weight;
                }
            }
            assert!(totals.iter().all(|total| (total - 1.0).abs() < 1e-12), "{totals:?}");
        }
    }
}
