//! Whether a JPEG's coded data adds up. It has no checksum, and the decoder paints over what is wrong.
//!
//! Damage makes the Huffman codes of a sequential scan end before or after its data does.

/// A progressive scan is not followed. So many zeros in a row, in a scan that has an eighth of other bytes, are no picture's.
const LONG_RUN: usize = 512;
const BLOCK: usize = 8;
const COEFFICIENTS: usize = 64;
/// The bytes that an encoder may leave at the end of an interval.
const PADDING: usize = 2;

// The markers.
const BASELINE: u8 = 0xc0;
const EXTENDED: u8 = 0xc1;
const HUFFMAN: u8 = 0xc4;
const END: u8 = 0xd9;
const SCAN: u8 = 0xda;
const RESTART_INTERVAL: u8 = 0xdd;
const RESTARTS: std::ops::RangeInclusive<u8> = 0xd0..=0xd7;

/// For the next 16 bits: the code's length, and its symbol. A length of zero is no code.
type Table = Vec<(u8, u8)>;

#[derive(Default)]
struct Frame {
    /// Down and across.
    size: [usize; 2],
    /// Each one's id, and its blocks down and across in a unit. Empty unless the frame is sequential.
    components: Vec<(u8, [usize; 2])>,
    /// Four for the first coefficient, and four for the others.
    tables: [Table; 8],
    interval: usize,
}

/// Anything that cannot be followed counts as sound, since the decoder has accepted it.
pub fn is_damaged(bytes: &[u8]) -> bool {
    check(bytes) == Some(false)
}

fn word(bytes: &[u8], at: usize) -> Option<usize> {
    Some(usize::from(u16::from_be_bytes([*bytes.get(at)?, *bytes.get(at + 1)?])))
}

fn check(bytes: &[u8]) -> Option<bool> {
    let mut frame = Frame::default();
    let mut rest = bytes.get(2..)?;
    loop {
        let [0xff, marker @ 0xc0..=0xfe, ..] = *rest else {
            rest = rest.get(1..)?;
            continue;
        };
        if marker == END {
            return Some(true);
        }
        let end = 2 + word(rest, 2)?;
        let segment = rest.get(4..end)?;
        rest = &rest[end..];
        match marker {
            BASELINE | EXTENDED => {
                frame.size = [word(segment, 1)?, word(segment, 3)?];
                let component = |own: &[u8]| {
                    (own[0], [usize::from(own[1] & 15).max(1), usize::from(own[1] >> 4).max(1)])
                };
                frame.components = segment.get(6..)?.chunks_exact(3).map(component).collect();
            }
            HUFFMAN => frame.add_tables(segment)?,
            RESTART_INTERVAL => frame.interval = word(segment, 0)?,
            SCAN if !frame.is_sound(segment, &intervals(&mut rest))? => return Some(false),
            _ => {}
        }
    }
}

/// Takes a scan's data, without its stuffing, between its restart markers.
fn intervals(rest: &mut &[u8]) -> Vec<Vec<u8>> {
    let mut intervals = Vec::new();
    let mut own = Vec::new();
    loop {
        match **rest {
            [0xff, 0xff, ..] => *rest = &rest[1..],
            [0xff, 0, ..] => {
                own.push(0xff);
                *rest = &rest[2..];
            }
            [0xff, marker, ..] if RESTARTS.contains(&marker) => {
                intervals.push(std::mem::take(&mut own));
                *rest = &rest[2..];
            }
            [] | [0xff, ..] => break,
            [byte, ..] => {
                own.push(byte);
                *rest = &rest[1..];
            }
        }
    }
    intervals.push(own);
    intervals
}

impl Frame {
    fn add_tables(&mut self, mut segment: &[u8]) -> Option<()> {
        while let Some(&name) = segment.split_off_first() {
            let mut table = Table::new();
            for (length, &count) in (1..=16).zip(segment.split_off(..16)?) {
                for &symbol in segment.split_off(..usize::from(count))? {
                    table.extend(std::iter::repeat_n((length, symbol), 1 << (16 - length)));
                }
            }
            table.resize(1 << 16, (0, 0));
            *self.tables.get_mut(usize::from(4 * (name >> 4) + (name & 3)))? = table;
        }
        Some(())
    }

    fn is_sound(&self, header: &[u8], intervals: &[Vec<u8>]) -> Option<bool> {
        if self.components.is_empty() {
            let has_hole = |own: &Vec<u8>| {
                let zeros = own.iter().filter(|&&byte| byte == 0).count();
                8 * zeros < 7 * own.len()
                    && own.split(|&byte| byte != 0).any(|run| run.len() >= LONG_RUN)
            };
            // The refinement of the first coefficients is plain bits, which may well be zeros.
            let is_plain = header.iter().nth_back(2) == Some(&0);
            return Some(is_plain || !intervals.iter().any(has_hole));
        }

        let most =
            [0, 1].map(|axis| self.components.iter().map(|own| own.1[axis]).max().unwrap_or(1));
        let parts = header.get(1..1 + 2 * usize::from(*header.first()?))?;
        let mut counts = [0, 1].map(|axis| self.size[axis].div_ceil(BLOCK * most[axis]));
        let mut unit = Vec::new();
        for &[id, names] in parts.as_chunks().0 {
            let (_, mut blocks) = *self.components.iter().find(|own| own.0 == id)?;
            if parts.len() == 2 {
                counts = [0, 1].map(|axis| {
                    (self.size[axis] * blocks[axis]).div_ceil(most[axis]).div_ceil(BLOCK)
                });
                blocks = [1, 1];
            }
            let tables =
                [names >> 4 & 3, 4 + (names & 3)].map(|name| &self.tables[usize::from(name)]);
            // Frames of a video leave out the standard tables.
            tables.iter().try_for_each(|table| table.first().map(drop))?;
            unit.extend(std::iter::repeat_n(tables, blocks[0] * blocks[1]));
        }

        let mut left = counts[0] * counts[1];
        for data in intervals {
            let units = if self.interval == 0 { left } else { left.min(self.interval) };
            left -= units;
            let end = (0..units).try_fold(0, |place, _| {
                unit.iter().try_fold(place, |place, tables| skip_block(data, place, *tables))
            });
            if !end.is_some_and(|bits: usize| {
                (0..=PADDING).contains(&data.len().wrapping_sub(bits.div_ceil(8)))
            }) {
                return Some(false);
            }
        }
        Some(left == 0)
    }
}

/// The bit after the block that starts at `place`, unless that breaks the rules.
fn skip_block(data: &[u8], mut place: usize, [first, others]: [&Table; 2]) -> Option<usize> {
    const SIXTEEN_ZEROS: u8 = 0xf0;
    let mut index = 0;
    while index < COEFFICIENTS {
        data.get(place / 8)?;
        let bits = (0..3).fold(0, |bits, byte| {
            bits << 8 | usize::from(*data.get(place / 8 + byte).unwrap_or(&0xff))
        });
        let (length, symbol) =
            if index == 0 { first } else { others }[bits >> (8 - place % 8) & 0xffff];
        if length == 0 {
            return None;
        }
        place += usize::from(length + (symbol & 15));
        if index > 0 && symbol & 15 == 0 && symbol != SIXTEEN_ZEROS {
            return Some(place);
        }
        index += 1 + usize::from(symbol >> 4);
    }
    (index == COEFFICIENTS).then_some(place)
}
