//! Small changes to a problem that would allow a faster route.

use super::instance::MEDIUM;
use crate::linear::{Form, Linear, Normal, Padding};
use crate::problem::Term;

/// A dense matrix is better given as a sparse one if at most one in so many entries is not zero.
const SPARSITY: usize = 10;

pub(super) fn hints(terms: &[Term<f64>], size: usize) -> Vec<String> {
    let maps: Vec<_> =
        terms.iter().filter_map(|term| term.map.as_ref()).flat_map(Linear::descendants).collect();
    let has_gradient = |periodic: bool| {
        maps.iter().any(|map| matches!(map.form(), Form::Gradient { is_periodic, .. } if is_periodic == periodic))
    };

    // A smaller problem is quick on any route.
    let mut hints = Vec::new();
    for map in maps.iter().filter(|_| size >= MEDIUM) {
        let is_general = matches!(map.normal(), Normal::General);
        let hint = match map.form() {
            Form::Convolution { padding: Padding::Periodic, .. } if has_gradient(false) => {
                "a periodic gradient would share the Fourier basis with the periodic convolution"
            }
            Form::Convolution { padding: Padding::Reflect, .. }
                if !is_general && has_gradient(true) =>
            {
                "a gradient that is not periodic would share the cosine basis with the reflecting convolution"
            }
            Form::Convolution { .. } if is_general => {
                "one transform would solve the linear system with a periodic boundary throughout, or with a \
                 reflecting one and a kernel of odd size that is symmetric along each axis"
            }
            Form::Dense(matrix)
                if SPARSITY * matrix.iter().filter(|entry| **entry != 0.0).count()
                    <= matrix.len() =>
            {
                "a dense matrix is mostly zeros, and would be faster as a sparse one"
            }
            Form::Foreign => {
                "a map of your own can only be applied; as a matrix or one of the library's, it would show its structure"
            }
            _ => continue,
        };
        if !hints.iter().any(|known| known == hint) {
            hints.push(hint.to_owned());
        }
    }
    hints
}
