//! Random numbers from fixed seeds, so that every run repeats.

use super::Real;
use rand::{RngCore, SeedableRng};
use rand_chacha::ChaCha8Rng;
use rand_distr::{Distribution, StandardNormal};

pub(crate) fn seeded(seed: u64) -> ChaCha8Rng {
    ChaCha8Rng::seed_from_u64(seed)
}

pub(crate) fn gaussian<T: Real>(random: &mut ChaCha8Rng, length: usize) -> Vec<T> {
    StandardNormal.sample_iter(random).take(length).map(T::of).collect()
}

/// Negates each value or leaves it, with even chances.
pub(crate) fn flip_signs(random: &mut ChaCha8Rng, values: &mut [f64]) {
    for chunk in values.chunks_mut(u64::BITS as usize) {
        let bits = random.next_u64();
        for (place, value) in chunk.iter_mut().enumerate() {
            *value = if bits >> place & 1 == 1 { -*value } else { *value };
        }
    }
}
