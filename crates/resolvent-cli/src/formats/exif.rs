//! The orientation in a block of Exif data.

const ORIENTATION_TAG: u16 = 0x0112;
const ENTRY_SIZE: usize = 12;
/// Where an entry holds a short value.
const VALUE_PLACE: usize = 8;
const UPRIGHT: u16 = 1;

/// Returns the orientation's code, from 1 to 8, and marks the block as upright.
pub fn take_orientation(exif: &mut [u8]) -> Option<u16> {
    let is_little_endian = match exif.get(..4)? {
        b"II*\0" => true,
        b"MM\0*" => false,
        _ => return None,
    };
    let number = |place: usize, size: usize| {
        let mut bytes = exif.get(place..)?.get(..size)?.to_vec();
        if is_little_endian {
            bytes.reverse();
        }
        Some(bytes.iter().fold(0, |number, &byte| number << 8 | usize::from(byte)))
    };

    let directory = number(4, 4)?;
    let mut entries = (0..number(directory, 2)?).map(|index| directory + 2 + index * ENTRY_SIZE);
    let place =
        entries.find(|&entry| number(entry, 2) == Some(ORIENTATION_TAG.into()))? + VALUE_PLACE;
    let code = number(place, 2)? as u16;

    let upright = if is_little_endian { UPRIGHT.to_le_bytes() } else { UPRIGHT.to_be_bytes() };
    exif[place..place + 2].copy_from_slice(&upright);
    (1..=8).contains(&code).then_some(code)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_orientation_is_taken_once_and_a_cut_block_has_none() {
        let little = *b"II*\0\x08\0\0\0\x01\0\x12\x01\x03\0\x01\0\0\0\x06\0";
        let big = *b"MM\0*\0\0\0\x08\0\x01\x01\x12\0\x03\0\0\0\x01\0\x06";
        for mut block in [little, big] {
            for length in 0..block.len() {
                assert_eq!(take_orientation(&mut block[..length]), None);
            }
            assert_eq!(take_orientation(&mut block), Some(6));
            assert_eq!(take_orientation(&mut block), Some(UPRIGHT));
        }
    }
}
