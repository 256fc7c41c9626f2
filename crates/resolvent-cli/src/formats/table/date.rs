//! Dates as numbers.

use chrono::{NaiveDate, NaiveDateTime};

const SECONDS_PER_DAY: f64 = 86_400.0;

/// Of several that fit a whole column, the first counts. A year of two digits must be tried before one of four.
pub const FORMATS: [&str; 14] = [
    "%Y-%m-%d",
    "%m/%d/%y",
    "%d/%m/%y",
    "%d.%m.%y",
    "%m/%d/%Y",
    "%d/%m/%Y",
    "%d.%m.%Y",
    "%Y/%m/%d",
    "%d-%m-%Y",
    "%d-%b-%y",
    "%d-%b-%Y",
    "%d %B %Y",
    "%B %d, %Y",
    "%B %d %Y",
];
const TIMES: [&str; 5] = ["T%H:%M:%S%.f", " %H:%M:%S%.f", " %I:%M:%S %p", " %I:%M %p", " %H:%M"];
/// Codes such as `1-2-3` are no dates.
const EARLIEST_YEAR: i32 = 1000;

/// The days since 1970. The date may go on with a time, whose zone is ignored.
pub fn days(cell: &str, format: &str) -> Option<f64> {
    let cell = cell.trim();
    let (date, rest) = NaiveDate::parse_and_remainder(cell, format).ok()?;
    let moment = if rest.is_empty() {
        date.and_hms_opt(0, 0, 0)?
    } else {
        TIMES
            .iter()
            .find_map(|time| {
                NaiveDateTime::parse_and_remainder(cell, &format!("{format}{time}")).ok()
            })?
            .0
    };
    (chrono::Datelike::year(&date) >= EARLIEST_YEAR)
        .then(|| moment.and_utc().timestamp() as f64 / SECONDS_PER_DAY)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_spelling_gives_the_same_day() {
        let first = |cell| FORMATS.iter().find_map(|format| days(cell, format));
        for cell in
            ["1970-01-14", "1/14/70", "14/01/1970", "14.1.1970", "14-Jan-70", "Jan 14, 1970"]
        {
            assert_eq!(first(cell), Some(13.0), "{cell}");
        }
        assert_eq!(first("1970-01-14T12:00:00Z"), Some(13.5));
        assert_eq!((first("1-2-3"), first("1970-01-14 or so")), (None, None));
    }
}
