//! Messages and numbers for people.

use anyhow::{Context, Result};
use std::cell::{Cell, RefCell};
use std::fmt::{self, Display};
use std::io::{self, Write};
use std::path::{Path, PathBuf};

/// Marks a failure that is not the input's fault.
#[derive(Debug)]
pub struct WriteFailed(pub PathBuf);

impl Display for WriteFailed {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "could not write {}", self.0.display())
    }
}

/// `-` names standard input or output.
pub fn is_standard_stream(path: &Path) -> bool {
    path.as_os_str() == "-"
}

/// Leaves standard output to a result: what [`print`] prints goes to standard error instead.
pub fn reserve_standard_output(is_reserved: bool) {
    IS_RESERVED.set(is_reserved);
}

/// Prints to standard output. A reader that has gone away is no failure.
pub fn print(text: impl Display) -> Result<()> {
    if IS_RESERVED.get() {
        tell(text);
        return Ok(());
    }
    match writeln!(io::stdout(), "{text}") {
        Err(error) if error.kind() != io::ErrorKind::BrokenPipe => {
            Err(error).context(WriteFailed("standard output".into()))
        }
        _ => Ok(()),
    }
}

/// Prints to standard error, if it is still there.
pub fn tell(text: impl Display) {
    let _ = writeln!(io::stderr(), "{text}");
}

thread_local! {
    static IS_RESERVED: Cell<bool> = const { Cell::new(false) };
    /// The warnings of the command that this thread runs, for its report and its JSON.
    static WARNINGS: RefCell<Vec<String>> = const { RefCell::new(Vec::new()) };
    /// Which of many files they are about, with a colon.
    static SUBJECT: RefCell<String> = const { RefCell::new(String::new()) };
}

pub fn warn(text: impl Display) {
    SUBJECT.with_borrow(|subject| tell(format_args!("warning: {subject}{text}")));
    WARNINGS.with_borrow_mut(|warnings| warnings.push(text.to_string()));
}

/// The warnings so far.
pub fn warnings() -> Vec<String> {
    WARNINGS.with_borrow(Vec::clone)
}

/// Starts afresh, for a command or for one of its many files.
pub fn forget_warnings(subject: Option<&Path>) {
    SUBJECT.set(subject.map_or_else(String::new, |path| format!("{}: ", path.display())));
    WARNINGS.take();
}

/// The items with commas between them, as an option takes them.
pub fn listed(items: impl IntoIterator<Item = impl Display>) -> String {
    items.into_iter().map(|item| item.to_string()).collect::<Vec<_>>().join(",")
}

/// The text as one word for a shell.
pub fn quoted(text: &str) -> String {
    if text.chars().all(|own| own.is_alphanumeric() || "_-.,:=/".contains(own)) {
        return text.into();
    }
    format!("'{}'", text.replace('\'', r"'\''"))
}

/// A number for people, to `digits` significant digits.
pub fn rounded(value: f64, digits: usize) -> String {
    let value: f64 = format!("{value:.*e}", digits - 1).parse().unwrap_or(value);
    if value == 0.0 || (1e-4..1e9).contains(&value.abs()) {
        format!("{value}")
    } else {
        format!("{value:e}")
    }
}
