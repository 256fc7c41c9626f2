//! Numbers and missing values as people write them.

use clap::ValueEnum;

const CURRENCIES: [char; 6] = ['$', '€', '£', '¥', '₹', '₩'];

#[derive(Clone, Copy, PartialEq, ValueEnum)]
pub enum Decimal {
    Point,
    Comma,
}

/// Whether a cell of text stands for no value.
pub fn is_missing_text(cell: &str) -> bool {
    ["", "na", "n/a", "#n/a", "<na>", "nan", "null", "\\n", "?"]
        .iter()
        .any(|word| cell.trim().eq_ignore_ascii_case(word))
}

/// Among numbers, more spellings stand for no value.
pub fn is_missing(cell: &str) -> bool {
    let words =
        ["none", "nil", "missing", "n.a.", "#na", "#nv", "-nan", "-", "--", "–", "—", ".", ".."];
    is_missing_text(cell) || words.iter().any(|word| cell.trim().eq_ignore_ascii_case(word))
}

impl Decimal {
    /// The number in `cell`, which may have a currency, a percent sign, or brackets for a minus. It is never NaN.
    pub fn parse(self, cell: &str) -> Option<f64> {
        let cell = cell.trim();
        if !cell.contains(|letter| CURRENCIES.contains(&letter) || letter == '%' || letter == '(') {
            return self.parse_plain(cell);
        }

        let (cell, divisor) = cell.strip_suffix('%').map_or((cell, 1.0), |rest| (rest, 100.0));
        let mut cell = cell.trim_matches(CURRENCIES).trim();
        let mut sign = 1.0;
        if let Some(rest) = cell
            .strip_prefix('(')
            .and_then(|rest| rest.strip_suffix(')'))
            .or(cell.strip_prefix(['-', '−']))
        {
            cell = rest;
            sign = -1.0;
        }
        let (cell, divisor) = cell
            .strip_suffix('%')
            .filter(|_| divisor == 1.0)
            .map_or((cell, divisor), |rest| (rest, 100.0));
        let digits = cell.trim_matches(CURRENCIES).trim();
        let is_number =
            digits.starts_with(|letter: char| letter.is_ascii_digit() || ".,+".contains(letter));
        self.parse_plain(digits).filter(|_| is_number).map(|value| sign * value / divisor)
    }

    /// It may group its thousands.
    fn parse_plain(self, cell: &str) -> Option<f64> {
        let cell = cell.trim();
        if self == Self::Point
            && let Ok(value) = cell.parse::<f64>()
        {
            return Some(value).filter(|value| !value.is_nan());
        }

        let (mark, grouping) = if self == Self::Point { ('.', ',') } else { (',', '.') };
        let digits = cell.strip_prefix(['-', '−', '+']).unwrap_or(cell);
        let sign = if cell.starts_with(['-', '−']) { "-" } else { "" };
        let (whole, fraction) = digits
            .split_once(mark)
            .map_or((digits, None), |(whole, fraction)| (whole, Some(fraction)));

        let groups: Vec<_> =
            whole.split([grouping, ' ', '\u{a0}', '\u{202f}', '\u{2009}', '\'', '’']).collect();
        if let [first, rest @ ..] = &groups[..]
            && !rest.is_empty()
        {
            let are_digits =
                groups.iter().all(|group| group.bytes().all(|byte| byte.is_ascii_digit()));
            if !(are_digits
                && (1..=3).contains(&first.len())
                && !first.starts_with('0')
                && rest.iter().all(|group| group.len() == 3))
            {
                return None;
            }
        }

        let plain = format!(
            "{sign}{}{}{}",
            groups.concat(),
            if fraction.is_some() { "." } else { "" },
            fraction.unwrap_or_default()
        );
        plain
            .replace('−', "-")
            .parse()
            .ok()
            .filter(|value: &f64| !value.is_nan() && !digits.starts_with(['-', '+']))
    }
}

/// Whether `cell` is a number with either decimal mark.
pub fn is_number(cell: &str) -> bool {
    Decimal::Point.parse(cell).or_else(|| Decimal::Comma.parse(cell)).is_some()
}

#[cfg(test)]
mod tests {
    use super::Decimal::{Comma, Point};

    #[test]
    fn reads_each_convention_and_nothing_else() {
        for (cell, point, comma) in [
            ("1.5", Some(1.5), None),
            ("−1,5e-2", None, Some(-0.015)),
            ("1,234", Some(1234.0), Some(1.234)),
            ("0,234", None, Some(0.234)),
            ("1.234,5", None, Some(1234.5)),
            ("1\u{a0}234", Some(1234.0), Some(1234.0)),
            ("12 34", None, None),
            ("+-1", None, None),
            ("nan", None, None),
            ("5 kg", None, None),
            ("-$1,200.50", Some(-1200.5), None),
            ("($3)", Some(-3.0), Some(-3.0)),
            ("12,5 %", None, Some(0.125)),
            ("(1.21)", Some(-1.21), None),
            ("(-1)", None, None),
            ("$", None, None),
        ] {
            assert_eq!((Point.parse(cell), Comma.parse(cell)), (point, comma), "{cell}");
        }
    }
}
