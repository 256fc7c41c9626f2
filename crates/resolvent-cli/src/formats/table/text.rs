//! Text in whatever encoding it was saved in.

use crate::output;
use anyhow::{Context, Result, ensure};
use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE};

/// How a text was stored, so that it can be stored again the same way.
#[derive(Clone, Copy)]
pub struct Storage {
    pub encoding: &'static Encoding,
    pub has_mark: bool,
    pub has_crlf: bool,
}

/// Decodes `bytes`, with every line ending as `\n`. `label` names the encoding, unless a byte-order
/// mark does.
pub fn decode(bytes: &[u8], label: Option<&str>) -> Result<(String, Storage)> {
    let named = label.map(|label| {
        Encoding::for_label(label.as_bytes())
            .with_context(|| format!("there is no encoding named `{label}`"))
    });
    let (encoding, mark) = match (Encoding::for_bom(bytes), named.transpose()?) {
        (Some(marked), _) => marked,
        (None, Some(named)) => (named, 0),
        (None, None) => (guess(bytes), 0),
    };

    let (text, is_malformed) = encoding.decode_without_bom_handling(&bytes[mark..]);
    ensure!(
        !text.contains('\0'),
        "it is not a text file, or in an encoding that is not supported; save it as CSV in UTF-8"
    );
    if is_malformed {
        let line = text.split('\u{fffd}').next().unwrap_or_default().matches('\n').count() + 1;
        anyhow::bail!(
            "line {line} is not valid {}; name the encoding with --encoding",
            encoding.name()
        );
    }

    let storage = Storage { encoding, has_mark: mark > 0, has_crlf: text.contains("\r\n") };
    // Old programs end a file with Ctrl-Z.
    let text = text.trim_start_matches('\u{feff}').trim_end_matches('\u{1a}');
    let text = if text.contains('\r') {
        text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace('\r', "\n")
    } else {
        text.to_owned()
    };
    Ok((text, storage))
}

fn guess(bytes: &[u8]) -> &'static Encoding {
    // Digits in UTF-16 have a zero in every other byte.
    let start = &bytes[..bytes.len().min(4096)];
    let zeros =
        |parity: usize| start.iter().skip(parity).step_by(2).filter(|&&byte| byte == 0).count();
    if 4 * zeros(0).max(zeros(1)) > start.len() {
        return if zeros(1) > zeros(0) { UTF_16LE } else { UTF_16BE };
    }
    if std::str::from_utf8(bytes).is_ok() || start.contains(&0) {
        return UTF_8;
    }
    let mut detector = chardetng::EncodingDetector::new();
    detector.feed(bytes, true);
    let encoding = detector.guess(None, false);
    output::warn(format_args!(
        "the text is not UTF-8 and is read as {}; if names look wrong, give --encoding",
        encoding.name()
    ));
    encoding
}
