//! Choosing one model for all tiles, from a few of them.

use super::Tiling;
use crate::commands::restore::findings::Findings;
use crate::commands::restore::request::Stated;
use anyhow::Result;
use resolvent::models::restore::{Choices, Regularizer, Survey};

const PILOTS: usize = 5;
/// Multiples of this spread evenly, and fall on no pattern of the grid.
const GOLDEN_SECTION: f64 = 0.618_033_988_749_895;

impl Tiling<'_> {
    /// What the defaults find in some tiles of this time, without solving them. The middle one comes first.
    fn pilots(&self, stated: &Stated<'_>, time: usize, most: usize) -> Result<Vec<Findings>> {
        let tiles = self.tiles_at(time);
        let place = |index: usize| {
            ((0.5 + GOLDEN_SECTION * index as f64).fract() * tiles.len() as f64) as usize
        };
        let mut places: Vec<_> = (0..most).map(place).collect();
        if tiles.len() <= most {
            places = (0..tiles.len()).collect();
        }
        let driver = || {
            self.job.solve.silent_driver(std::time::Duration::ZERO).map(|own| own.max_iterations(0))
        };
        places
            .into_iter()
            .inspect(|_| resolvent::memory::release())
            .map(|place| Ok(self.solve_tile(stated, &tiles[place], driver()?)?.1))
            .collect()
    }

    /// States the blurs that are to be estimated, as the first time shows them.
    pub(super) fn settle_blurs(
        &self,
        stated: &mut Stated<'_>,
        choices: &mut Choices,
    ) -> Result<()> {
        if !stated.psfs.iter().any(|psf| psf.is_unknown()) {
            return Ok(());
        }
        let mut own = self.at_time(stated, 0);
        choices.psfs = self.pilots(&own, 0, 1)?.remove(0).choices.psfs;
        own.psfs = own.psfs.iter().cycle().take(choices.psfs.len()).cloned().collect();
        for (psf, text) in own.psfs.iter_mut().zip(&choices.psfs) {
            *psf = text.as_ref().map_or(Ok(psf.clone()), |text| text.parse())?;
        }
        stated.psfs = own.psfs;
        Ok(())
    }

    /// The model for one time, with the medians of what the pilots choose.
    pub(super) fn settle<'s>(
        &self,
        stated: &Stated<'s>,
        time: usize,
        choices: &mut Choices,
    ) -> Result<Stated<'s>> {
        let mut stated = self.at_time(stated, time);
        // The others take more from the data than the printed options could repeat.
        if stated.regularizer == Regularizer::Auto {
            stated.regularizer = Regularizer::Tv;
        }
        if stated.weights.is_empty() {
            self.settle_defaults(&mut stated, time, choices)?;
        }
        if matches!(stated.regularizer, Regularizer::Smooth | Regularizer::Adaptive) {
            stated.surveys = self.typical_surveys(&stated, time)?;
        }
        Ok(stated)
    }

    /// For each part, that of the pilot with the median noise. A blank tile shows none.
    fn typical_surveys(&self, stated: &Stated<'_>, time: usize) -> Result<Vec<Survey>> {
        // The smooth regularizer takes the same survey, and costs less to set up.
        let mut own = stated.clone();
        own.regularizer = Regularizer::Smooth;
        let pilots = self.pilots(&own, time, PILOTS)?;

        let typical = |part: usize| {
            let mut surveys: Vec<_> =
                pilots.iter().filter_map(|own| own.parts[part].survey.clone()).collect();
            surveys.sort_by(|a, b| a.weight().total_cmp(&b.weight()));
            let blanks = surveys.partition_point(|own| own.weight() == 0.0).min(surveys.len() - 1);
            surveys.swap_remove((blanks + surveys.len()) / 2)
        };
        Ok((0..pilots[0].parts.len()).map(typical).collect())
    }

    fn settle_defaults(
        &self,
        stated: &mut Stated<'_>,
        time: usize,
        choices: &mut Choices,
    ) -> Result<()> {
        // A level is the sensor's only if nothing in the picture lies above it.
        let mut pilots = self.pilots(stated, time, PILOTS)?;
        if let Some(level) =
            pilots.iter().filter_map(|pilot| pilot.choices.saturation).reduce(f64::max)
        {
            let is_greatest = level >= self.picture.range()?.1 || choices.saturation == Some(level);
            choices.saturation = choices.saturation.or(is_greatest.then_some(level));
        }
        stated.saturation = stated.saturation.or(choices.saturation);

        let parts = pilots[0].parts.len();
        let median = |pilots: &[Findings], value: &dyn Fn(&Findings) -> f64| {
            let mut values: Vec<_> = pilots.iter().map(value).collect();
            values.sort_by(f64::total_cmp);
            values[values.len() / 2]
        };
        let floors: Vec<_> = (0..parts)
            .map(|part| {
                median(&pilots, &|own| {
                    own.choices.lower_bounds.get(part).copied().unwrap_or(f64::NEG_INFINITY)
                })
            })
            .collect();
        if floors.iter().any(|floor| floor.is_finite()) {
            // The darkest tile's, so that none is cut off.
            let least = |part: usize| {
                pilots
                    .iter()
                    .filter_map(|own| own.choices.lower_bounds.get(part).copied())
                    .filter(|own| own.is_finite())
                    .fold(floors[part], f64::min)
            };
            stated.bounds = (0..parts).map(|part| (least(part), f64::INFINITY)).collect();
            choices.lower_bounds.resize(time * parts, f64::NEG_INFINITY);
            choices.lower_bounds.extend(stated.bounds.iter().map(|bounds| bounds.0));
        } else if !choices.lower_bounds.is_empty() {
            choices.lower_bounds.resize((time + 1) * parts, f64::NEG_INFINITY);
        }

        // A blank tile shows no noise.
        if pilots.iter().any(|own| own.parts[0].weight > 0.0) {
            pilots.retain(|own| own.parts[0].weight > 0.0);
        }
        stated.weights =
            (0..parts).map(|part| median(&pilots, &|own| own.parts[part].weight)).collect();
        choices.weights.extend(&stated.weights);
        Ok(())
    }

    /// Keeps this time's part of the lists that have a value for each channel at each time.
    fn at_time<'s>(&self, stated: &Stated<'s>, time: usize) -> Stated<'s> {
        fn own<V: Clone>(values: &[V], time: usize, times: usize, channels: usize) -> Vec<V> {
            if values.len() == times * channels && values.len() > 1 {
                values[time * channels..][..channels].to_vec()
            } else {
                values.to_vec()
            }
        }
        let times = self.length_of('T');
        let channels =
            self.length_of('C') * if stated.psfs.len() > 1 { self.length_of('S') } else { 1 };
        let mut one = stated.clone();
        one.psfs = own(&stated.psfs, time, times, channels);
        one.weights = own(&stated.weights, time, times, channels);
        one.bounds = own(&stated.bounds, time, times, channels);
        one.backgrounds = own(&stated.backgrounds, time, times, channels);
        one
    }
}
