//! One register of each instruction set, and complex arithmetic on it.

use rustfft::FftNum;
use std::ops::{Add, Sub};

pub trait Vector: Copy {
    type Scalar: FftNum + PartialOrd;
    /// The proof that the processor has the instructions.
    type Token: Copy;
    const WIDTH: usize;

    fn splat(token: Self::Token, value: Self::Scalar) -> Self;
    fn load(token: Self::Token, values: &[Self::Scalar]) -> Self;
    fn store(self, values: &mut [Self::Scalar]);
    fn add(self, other: Self) -> Self;
    fn sub(self, other: Self) -> Self;
    fn mul(self, other: Self) -> Self;
    fn div(self, other: Self) -> Self;
    fn min(self, other: Self) -> Self;
    fn max(self, other: Self) -> Self;
    /// Zero unless `value` is above `limit`.
    fn where_above(self, value: Self, limit: Self) -> Self;
    /// `self + a b`.
    fn add_product(self, a: Self, b: Self) -> Self;
    /// `self − a b`.
    fn sub_product(self, a: Self, b: Self) -> Self;
    /// The values of both in turns.
    fn interleave(self, other: Self) -> [Self; 2];
}

/// For any processor. The compiler finds what instructions it can.
#[derive(Clone, Copy)]
pub struct Portable<T>([T; 4]);

impl<T: FftNum> Portable<T> {
    #[inline(always)]
    fn zip(self, other: Self, f: impl Fn(T, T) -> T) -> Self {
        Self(std::array::from_fn(|lane| f(self.0[lane], other.0[lane])))
    }
}

impl<T: FftNum + PartialOrd> Vector for Portable<T> {
    type Scalar = T;
    type Token = ();
    const WIDTH: usize = 4;

    #[inline(always)]
    fn splat((): (), value: T) -> Self {
        Self([value; 4])
    }
    #[inline(always)]
    fn load((): (), values: &[T]) -> Self {
        Self(*values.first_chunk().expect("a whole vector"))
    }
    #[inline(always)]
    fn store(self, values: &mut [T]) {
        values[..4].copy_from_slice(&self.0);
    }
    #[inline(always)]
    fn add(self, other: Self) -> Self {
        self.zip(other, T::add)
    }
    #[inline(always)]
    fn sub(self, other: Self) -> Self {
        self.zip(other, T::sub)
    }
    #[inline(always)]
    fn mul(self, other: Self) -> Self {
        self.zip(other, T::mul)
    }
    #[inline(always)]
    fn div(self, other: Self) -> Self {
        self.zip(other, T::div)
    }
    #[inline(always)]
    fn min(self, other: Self) -> Self {
        self.zip(other, |a, b| if a < b { a } else { b })
    }
    #[inline(always)]
    fn max(self, other: Self) -> Self {
        self.zip(other, |a, b| if a > b { a } else { b })
    }
    #[inline(always)]
    fn where_above(self, value: Self, limit: Self) -> Self {
        Self(std::array::from_fn(|lane| {
            if value.0[lane] > limit.0[lane] { self.0[lane] } else { T::zero() }
        }))
    }
    #[inline(always)]
    fn add_product(self, a: Self, b: Self) -> Self {
        self.add(a.mul(b))
    }
    #[inline(always)]
    fn sub_product(self, a: Self, b: Self) -> Self {
        self.sub(a.mul(b))
    }
    #[inline(always)]
    fn interleave(self, other: Self) -> [Self; 2] {
        let [a, b] = [self.0, other.0];
        [Self([a[0], b[0], a[1], b[1]]), Self([a[2], b[2], a[3], b[3]])]
    }
}

#[cfg(target_arch = "x86_64")]
pub mod x86 {
    use super::Vector;
    use bytemuck::cast;
    use pulp::x86::{V3, V4};
    use std::arch::x86_64::{__m256, __m256d, __m512, __m512d, _CMP_GT_OQ};

    macro_rules! vector {
        (
            $name:ident($token:ty, $raw:ty), [$scalar:ty; $width:literal],
            $set:ident: $splat:ident $add:ident $sub:ident $mul:ident $div:ident $min:ident $max:ident,
            $fused:ident: $plus:ident $minus:ident,
            |$own:ident, $a:ident, $b:ident| $interleave:expr,
            |$kept:ident| $where_above:expr
        ) => {
            #[derive(Clone, Copy)]
            pub struct $name($token, $raw);

            impl Vector for $name {
                type Scalar = $scalar;
                type Token = $token;
                const WIDTH: usize = $width;

                #[inline(always)]
                fn splat(token: $token, value: $scalar) -> Self {
                    Self(token, token.$set.$splat(value))
                }
                #[inline(always)]
                fn load(token: $token, values: &[$scalar]) -> Self {
                    Self(token, cast(*values.first_chunk::<$width>().expect("a whole vector")))
                }
                #[inline(always)]
                fn store(self, values: &mut [$scalar]) {
                    *values.first_chunk_mut::<$width>().expect("a whole vector") = cast(self.1);
                }
                #[inline(always)]
                fn add(self, other: Self) -> Self {
                    Self(self.0, self.0.$set.$add(self.1, other.1))
                }
                #[inline(always)]
                fn sub(self, other: Self) -> Self {
                    Self(self.0, self.0.$set.$sub(self.1, other.1))
                }
                #[inline(always)]
                fn mul(self, other: Self) -> Self {
                    Self(self.0, self.0.$set.$mul(self.1, other.1))
                }
                #[inline(always)]
                fn div(self, other: Self) -> Self {
                    Self(self.0, self.0.$set.$div(self.1, other.1))
                }
                #[inline(always)]
                fn min(self, other: Self) -> Self {
                    Self(self.0, self.0.$set.$min(self.1, other.1))
                }
                #[inline(always)]
                fn max(self, other: Self) -> Self {
                    Self(self.0, self.0.$set.$max(self.1, other.1))
                }
                #[inline(always)]
                fn where_above(self, value: Self, limit: Self) -> Self {
                    let ($own, $a, $b, $kept) = (self.0.$set, value.1, limit.1, self.1);
                    Self(self.0, $where_above)
                }
                #[inline(always)]
                fn add_product(self, a: Self, b: Self) -> Self {
                    Self(self.0, self.0.$fused.$plus(a.1, b.1, self.1))
                }
                #[inline(always)]
                fn sub_product(self, a: Self, b: Self) -> Self {
                    Self(self.0, self.0.$fused.$minus(a.1, b.1, self.1))
                }
                #[inline(always)]
                fn interleave(self, other: Self) -> [Self; 2] {
                    let ($own, $a, $b) = (self.0.$set, self.1, other.1);
                    let (low, high) = $interleave;
                    [Self(self.0, low), Self(self.0, high)]
                }
            }
        };
    }

    vector!(
        Single256(V3, __m256), [f32; 8],
        avx: _mm256_set1_ps _mm256_add_ps _mm256_sub_ps _mm256_mul_ps _mm256_div_ps _mm256_min_ps _mm256_max_ps,
        fma: _mm256_fmadd_ps _mm256_fnmadd_ps,
        |set, a, b| {
            let (low, high) = (set._mm256_unpacklo_ps(a, b), set._mm256_unpackhi_ps(a, b));
            (set._mm256_permute2f128_ps::<0x20>(low, high), set._mm256_permute2f128_ps::<0x31>(low, high))
        },
        |kept| set._mm256_and_ps(set._mm256_cmp_ps::<_CMP_GT_OQ>(a, b), kept)
    );
    vector!(
        Double256(V3, __m256d), [f64; 4],
        avx: _mm256_set1_pd _mm256_add_pd _mm256_sub_pd _mm256_mul_pd _mm256_div_pd _mm256_min_pd _mm256_max_pd,
        fma: _mm256_fmadd_pd _mm256_fnmadd_pd,
        |set, a, b| {
            let (low, high) = (set._mm256_unpacklo_pd(a, b), set._mm256_unpackhi_pd(a, b));
            (set._mm256_permute2f128_pd::<0x20>(low, high), set._mm256_permute2f128_pd::<0x31>(low, high))
        },
        |kept| set._mm256_and_pd(set._mm256_cmp_pd::<_CMP_GT_OQ>(a, b), kept)
    );
    vector!(
        Single512(V4, __m512), [f32; 16],
        avx512f: _mm512_set1_ps _mm512_add_ps _mm512_sub_ps _mm512_mul_ps _mm512_div_ps _mm512_min_ps _mm512_max_ps,
        avx512f: _mm512_fmadd_ps _mm512_fnmadd_ps,
        |set, a, b| (
            set._mm512_permutex2var_ps(a, cast([0_u32, 16, 1, 17, 2, 18, 3, 19, 4, 20, 5, 21, 6, 22, 7, 23]), b),
            set._mm512_permutex2var_ps(a, cast([8_u32, 24, 9, 25, 10, 26, 11, 27, 12, 28, 13, 29, 14, 30, 15, 31]), b),
        ),
        |kept| set._mm512_maskz_mov_ps(set._mm512_cmp_ps_mask::<_CMP_GT_OQ>(a, b), kept)
    );
    vector!(
        Double512(V4, __m512d), [f64; 8],
        avx512f: _mm512_set1_pd _mm512_add_pd _mm512_sub_pd _mm512_mul_pd _mm512_div_pd _mm512_min_pd _mm512_max_pd,
        avx512f: _mm512_fmadd_pd _mm512_fnmadd_pd,
        |set, a, b| (
            set._mm512_permutex2var_pd(a, cast([0_u64, 8, 1, 9, 2, 10, 3, 11]), b),
            set._mm512_permutex2var_pd(a, cast([4_u64, 12, 5, 13, 6, 14, 7, 15]), b),
        ),
        |kept| set._mm512_maskz_mov_pd(set._mm512_cmp_pd_mask::<_CMP_GT_OQ>(a, b), kept)
    );
}

/// Complex numbers, one in each lane.
#[derive(Clone, Copy)]
pub struct Pair<V> {
    pub re: V,
    pub im: V,
}

impl<V: Vector> Pair<V> {
    #[inline(always)]
    pub fn times(self, re: V, im: V) -> Self {
        Self {
            re: self.re.mul(re).sub_product(self.im, im),
            im: self.im.mul(re).add_product(self.re, im),
        }
    }

    /// `self + factor · other`.
    #[inline(always)]
    pub fn add_product(self, factor: V, other: Self) -> Self {
        Self {
            re: self.re.add_product(factor, other.re),
            im: self.im.add_product(factor, other.im),
        }
    }

    /// `self − i other` and `self + i other`.
    #[inline(always)]
    pub fn with_turned(self, other: Self) -> [Self; 2] {
        [
            Self { re: self.re.add(other.im), im: self.im.sub(other.re) },
            Self { re: self.re.sub(other.im), im: self.im.add(other.re) },
        ]
    }
}

impl<V: Vector> Add for Pair<V> {
    type Output = Self;

    #[inline(always)]
    fn add(self, other: Self) -> Self {
        Self { re: self.re.add(other.re), im: self.im.add(other.im) }
    }
}

impl<V: Vector> Sub for Pair<V> {
    type Output = Self;

    #[inline(always)]
    fn sub(self, other: Self) -> Self {
        Self { re: self.re.sub(other.re), im: self.im.sub(other.im) }
    }
}
