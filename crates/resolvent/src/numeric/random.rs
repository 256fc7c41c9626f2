//! Random numbers from fixed seeds, so that every run repeats.

use super::Real;
use rand::SeedableRng;
use rand_chacha::ChaCha8Rng;
use rand_distr::{Distribution, StandardNormal};

pub(crate) fn seeded(seed: u64) -> ChaCha8Rng {
    ChaCha8Rng::seed_from_u64(seed)
}

pub(crate) fn gaussian<T: Real>(random: &mut ChaCha8Rng, length: usize) -> Vec<T> {
    StandardNormal.sample_iter(random).take(length).map(T::of).collect()
}
