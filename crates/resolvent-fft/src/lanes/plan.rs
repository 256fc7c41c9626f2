//! The passes of a transform along one or two axes.

use crate::{Plans, Transforms};
use std::f64::consts::TAU;

/// A prime up to this is transformed directly, at a cost that grows with it. A larger one goes to `rustfft`.
pub const LARGEST_DIRECT: usize = 127;

/// One step of decimation in frequency, which cuts a run of blocks into `radix` shorter transforms.
pub struct Pass<T> {
    pub radix: usize,
    /// The blocks in each of the shorter runs.
    pub stride: usize,
    /// So many neighbouring blocks belong to a later axis, and share their twiddles.
    pub batch: usize,
    /// `radix` for each place in a shorter run, as cosine and sine.
    pub twiddles: Vec<[T; 2]>,
    /// For an odd radix, the cosine and the sine of `2π j k / radix`, for `j` and `k` from 1 to its half.
    pub roots: Vec<[T; 2]>,
    pub library: Option<Plans<T>>,
}

/// Transforms in place, and leaves the frequencies in digit-reversed order, which a filter does not mind.
pub struct Plan<T> {
    pub(super) passes: Vec<Pass<T>>,
    pub(crate) is_portable: bool,
    /// For each axis, the place of each frequency.
    pub places: Vec<Vec<usize>>,
}

/// Odd ones come last, where they need no twiddles.
fn radices(mut length: usize) -> Vec<usize> {
    let twos = length.trailing_zeros() as usize;
    let mut radices = match twos % 3 {
        0 => vec![8; twos / 3],
        1 if twos == 1 => vec![2],
        1 => [vec![8; twos / 3 - 1], vec![4, 4]].concat(),
        _ => [vec![8; twos / 3], vec![4]].concat(),
    };
    length >>= twos;
    let mut prime = 3;
    while length > 1 {
        if length.is_multiple_of(prime) {
            radices.push(prime);
            length /= prime;
        } else {
            prime += 2;
        }
    }
    radices
}

impl<T: Transforms> Plan<T> {
    /// For blocks in row-major order with these positive `lengths`.
    pub fn new(lengths: &[usize], is_portable: bool) -> Self {
        let root = |turns: usize, of: usize| {
            let (sine, cosine) = (TAU * (turns % of) as f64 / of as f64).sin_cos();
            [cosine, sine].map(|value| T::from_f64(value).expect("a float"))
        };
        let mut plan = Self { passes: Vec::new(), is_portable, places: Vec::new() };
        for (axis, &length) in lengths.iter().enumerate() {
            let batch: usize = lengths[axis + 1..].iter().product();
            let mut places = vec![0; length];
            let mut whole = length;
            for radix in radices(length) {
                let part = whole / radix;
                for (frequency, place) in places.iter_mut().enumerate() {
                    *place += frequency / (length / whole) % radix * part;
                }

                let half = if radix <= LARGEST_DIRECT { radix / 2 } else { 0 };
                plan.passes.push(Pass {
                    radix,
                    stride: part * batch,
                    batch,
                    twiddles: (0..whole)
                        .map(|at| root(whole - at / radix * (at % radix), whole))
                        .collect(),
                    roots: (0..half * half)
                        .map(|at| root((at / half + 1) * (at % half + 1), radix))
                        .collect(),
                    library: (radix > LARGEST_DIRECT).then(|| T::plans(radix, is_portable)),
                });
                whole = part;
            }
            plan.places.push(places);
        }
        plan
    }

    /// The number of passes.
    pub fn depth(&self) -> usize {
        self.passes.len()
    }

    /// The length of the runs that a pass leaves, which are independent from then on.
    pub fn run_after(&self, pass: usize) -> usize {
        self.passes[pass].stride
    }
}
