//! Numbers as files store them.

use super::picture::Depth;
use resolvent::Real;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Number {
    U8,
    I8,
    U16,
    I16,
    U32,
    I32,
    U64,
    I64,
    F16,
    F32,
    F64,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Element {
    pub number: Number,
    pub is_big_endian: bool,
}

impl From<Depth> for Number {
    fn from(depth: Depth) -> Self {
        match depth {
            Depth::U8 => Self::U8,
            Depth::U16 => Self::U16,
            Depth::U32 => Self::U32,
            Depth::I8 => Self::I8,
            Depth::I16 => Self::I16,
            Depth::I32 => Self::I32,
            Depth::F32 => Self::F32,
            Depth::F64 => Self::F64,
        }
    }
}

impl Number {
    pub fn size(self) -> usize {
        match self {
            Self::U8 | Self::I8 => 1,
            Self::U16 | Self::I16 | Self::F16 => 2,
            Self::U32 | Self::I32 | Self::F32 => 4,
            Self::U64 | Self::I64 | Self::F64 => 8,
        }
    }

    /// The type in which a result is written.
    pub fn depth(self) -> Depth {
        match self {
            Self::U8 => Depth::U8,
            Self::I8 => Depth::I8,
            Self::U16 => Depth::U16,
            Self::I16 => Depth::I16,
            Self::U32 => Depth::U32,
            Self::I32 => Depth::I32,
            Self::F16 | Self::F32 => Depth::F32,
            Self::U64 | Self::I64 | Self::F64 => Depth::F64,
        }
    }

    /// Whether `f32` holds all its values.
    pub fn is_single(self) -> bool {
        self.size() < 4 || self == Self::F32
    }
}

/// Halves go away from zero. The cast that follows cuts off the rest, and saturates.
#[inline(always)]
pub fn rounded(value: f64) -> f64 {
    value + 0.5_f64.copysign(value)
}

/// In its low bits, the value rounded and saturated as by a cast. Unlike a cast, this becomes vector instructions.
#[inline(always)]
fn unsigned(value: f64, greatest: f64) -> u64 {
    // From here on floats are whole numbers, so the sum rounds. The nudge takes halves upward.
    const WHOLE: f64 = (1_u64 << 52) as f64;
    let value = if value > 0.0 { value } else { 0.0 };
    let value = if value < greatest { value } else { greatest };
    (value * (1.0 + f64::EPSILON) + WHOLE).to_bits()
}

impl Element {
    pub fn native(number: Number) -> Self {
        Self { number, is_big_endian: cfg!(target_endian = "big") }
    }

    /// Appends the values in `bytes`.
    pub fn decode<T: Real>(self, bytes: &[u8], values: &mut Vec<T>) {
        if values.capacity() == 0 {
            *values = resolvent::memory::on_huge_pages(Vec::with_capacity(
                bytes.len() / self.number.size(),
            ));
        }
        macro_rules! from {
            ($kind:ty, $convert:expr) => {
                if self.is_big_endian {
                    values.extend(
                        bytes
                            .as_chunks()
                            .0
                            .iter()
                            .map(|&own| T::of($convert(<$kind>::from_be_bytes(own)))),
                    )
                } else {
                    values.extend(
                        bytes
                            .as_chunks()
                            .0
                            .iter()
                            .map(|&own| T::of($convert(<$kind>::from_le_bytes(own)))),
                    )
                }
            };
        }
        match self.number {
            Number::U8 => from!(u8, f64::from),
            Number::I8 => from!(i8, f64::from),
            Number::U16 => from!(u16, f64::from),
            Number::I16 => from!(i16, f64::from),
            Number::U32 => from!(u32, f64::from),
            Number::I32 => from!(i32, f64::from),
            Number::U64 => from!(u64, |own| own as f64),
            Number::I64 => from!(i64, |own| own as f64),
            Number::F16 => from!(npyz::half::f16, f64::from),
            Number::F32 => from!(f32, f64::from),
            Number::F64 => from!(f64, f64::from),
        }
    }

    /// Replaces `bytes` by the values. Integers are rounded, and saturate.
    pub fn encode<T: Real>(self, values: &[T], bytes: &mut Vec<u8>) {
        bytes.resize(values.len() * self.number.size(), 0);
        macro_rules! to {
            ($convert:expr) => {{
                let pairs = bytes.as_chunks_mut().0.iter_mut().zip(values);
                if self.is_big_endian {
                    pairs.for_each(|(own, value)| *own = $convert(value.wide()).to_be_bytes())
                } else {
                    pairs.for_each(|(own, value)| *own = $convert(value.wide()).to_le_bytes())
                }
            }};
        }
        match self.number {
            Number::U8 => to!(|own| unsigned(own, u8::MAX.into()) as u8),
            Number::I8 => to!(|own| rounded(own) as i8),
            Number::U16 => to!(|own| unsigned(own, u16::MAX.into()) as u16),
            Number::I16 => to!(|own| rounded(own) as i16),
            Number::U32 => to!(|own| rounded(own) as u32),
            Number::I32 => to!(|own| rounded(own) as i32),
            Number::U64 => to!(|own| rounded(own) as u64),
            Number::I64 => to!(|own| rounded(own) as i64),
            Number::F16 => to!(npyz::half::f16::from_f64),
            Number::F32 => to!(|own| own as f32),
            Number::F64 => to!(f64::from),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn bytes_round_and_saturate_as_a_cast_does() {
        let values = [f64::NAN, -3.0, 0.49, 0.5, 1.5, 2.5, 254.5, 255.4, 1e30];
        let mut bytes = Vec::new();
        Element::native(Number::U8).encode(&values, &mut bytes);
        assert_eq!(bytes, values.map(|value| value.round() as u8));
    }
}
