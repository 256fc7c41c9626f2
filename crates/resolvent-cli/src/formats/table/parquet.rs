//! A Parquet file, as the text of a table.

use crate::formats::SizeLimit;
use anyhow::{Context, Result};
use chrono::DateTime;
use parquet::basic::{LogicalType, TimeUnit};
use parquet::file::reader::{FileReader, SerializedFileReader};
use parquet::record::Field;
use parquet::schema::types::Type;

/// A value is held as text and as a cell.
const BYTES_PER_VALUE: f64 = 64.0;
/// pandas' name for an index that has none. It stores that as the last column.
const UNNAMED_INDEX: &str = "__index_level_0__";

pub fn is_parquet(bytes: &[u8]) -> bool {
    // A text may start with these letters too, but its next byte is no field of a page's header.
    bytes.starts_with(b"PAR1") && (bytes.ends_with(b"PAR1") || bytes.get(4) == Some(&0x15))
}

/// The columns under their names, with commas and decimal points.
pub fn text_of(bytes: Vec<u8>) -> Result<String> {
    let reader = SerializedFileReader::new(bytes::Bytes::from(bytes))
        .context("the Parquet file is truncated, damaged or encrypted")?;
    let header = reader.metadata().file_metadata();
    let columns = header.schema().get_fields();
    let shape = [header.num_rows().max(0) as u64, columns.len() as u64];
    SizeLimit::DEFAULT.for_streams().check_count(&shape)?;
    let need = BYTES_PER_VALUE * shape[0] as f64 * shape[1] as f64;
    resolvent::memory::require(need, "split the file")?;

    // An unnamed index goes first, where it labels the rows as it does in pandas' CSV.
    let mut order: Vec<usize> = (0..columns.len()).collect();
    order.sort_by_key(|&index| columns[index].name() != UNNAMED_INDEX);
    let names = order.iter().map(|&index| columns[index].name().replace(UNNAMED_INDEX, ""));

    let mut writer = csv::Writer::from_writer(Vec::new());
    writer.write_record(names)?;
    for row in reader.get_row_iter(None)? {
        let cells = row.context("the Parquet data cannot be decoded")?.into_columns();
        writer.write_record(order.iter().map(|&index| text(&cells[index].1, &columns[index])))?;
    }
    Ok(String::from_utf8(writer.into_inner()?)?)
}

fn text(cell: &Field, column: &Type) -> String {
    let moment = match *cell {
        Field::TimestampMillis(count) => DateTime::from_timestamp_millis(count),
        Field::TimestampMicros(count) => DateTime::from_timestamp_micros(count),
        Field::Long(count) if counts_nanoseconds(column) => {
            Some(DateTime::from_timestamp_nanos(count))
        }
        _ => None,
    };
    if let Some(moment) = moment {
        let whole = moment.format("%Y-%m-%d %H:%M:%S").to_string();
        return whole.trim_end_matches(" 00:00:00").to_owned();
    }

    match cell {
        Field::Null => String::new(),
        // Without a needless `.0`, so that a class or an id reads as it does in a text.
        Field::Float(value) => value.to_string(),
        Field::Double(value) => value.to_string(),
        Field::Str(text) => text.replace(['\r', '\n'], " "),
        Field::Bytes(bytes) => String::from_utf8_lossy(bytes.data()).replace(['\r', '\n'], " "),
        other => other.to_string(),
    }
}

/// The reader gives such times as plain integers.
fn counts_nanoseconds(column: &Type) -> bool {
    matches!(
        column.get_basic_info().logical_type_ref(),
        Some(LogicalType::Timestamp(stamp)) if stamp.unit == TimeUnit::NANOS
    )
}
