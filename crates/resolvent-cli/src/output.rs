//! Output files that are checked early and appear whole or not at all, and messages.

use anyhow::{Context, Result, bail, ensure};
use std::cell::RefCell;
use std::fmt::{self, Display};
use std::fs::{self, File};
use std::io::{self, BufWriter, Write};
use std::path::{Path, PathBuf};
use tempfile::TempDir;

/// Marks a failure that is not the input's fault.
#[derive(Debug)]
pub struct WriteFailed(pub PathBuf);

impl Display for WriteFailed {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "could not write {}", self.0.display())
    }
}

/// The files that a command reads and writes. No two may be the same.
pub struct Files {
    inputs: Vec<PathBuf>,
    outputs: Vec<PathBuf>,
}

impl Files {
    pub fn reading<'a>(inputs: impl IntoIterator<Item = &'a Path>) -> Self {
        Self {
            inputs: inputs.into_iter().filter_map(|path| path.canonicalize().ok()).collect(),
            outputs: Vec::new(),
        }
    }

    /// Checks that `path` can be written, and leaves no trace.
    pub fn claim(&mut self, path: &Path) -> Result<Destination> {
        self.check(path, false).with_context(|| format!("cannot write {}", path.display()))
    }

    /// As [`Self::claim`], for a folder that is new or empty.
    pub fn claim_folder(&mut self, path: &Path) -> Result<Destination> {
        self.check(path, true).with_context(|| format!("cannot write {}", path.display()))
    }

    fn check(&mut self, path: &Path, is_folder: bool) -> Result<Destination> {
        // A link is written through, not replaced.
        let target = path.canonicalize().or_else(|_| {
            let folder = path
                .parent()
                .filter(|folder| !folder.as_os_str().is_empty())
                .unwrap_or(Path::new("."));
            let folder = folder
                .canonicalize()
                .with_context(|| format!("there is no folder {}", folder.display()))?;
            anyhow::Ok(folder.join(path.file_name().context("it has no file name")?))
        })?;
        ensure!(!self.inputs.contains(&target), "it is also an input, which would be lost");
        ensure!(!self.outputs.contains(&target), "it is named for two outputs");
        match fs::metadata(&target) {
            Ok(_) if is_folder => {
                ensure!(fs::read_dir(&target)?.next().is_none(), "the folder is not empty")
            }
            Ok(found) if found.is_dir() => bail!("it is a folder"),
            Ok(found) if !found.is_file() => bail!("it is not a regular file"),
            Ok(found) if found.permissions().readonly() => bail!("it is read-only"),
            Err(error) if error.kind() != io::ErrorKind::NotFound => return Err(error.into()),
            _ => {}
        }
        self.outputs.push(target.clone());
        let destination = Destination { name: path.to_owned(), target, is_folder };
        destination.draft()?;
        Ok(destination)
    }
}

pub struct Destination {
    name: PathBuf,
    target: PathBuf,
    is_folder: bool,
}

impl Destination {
    /// The path as the user gave it.
    pub fn name(&self) -> &Path {
        &self.name
    }

    /// Writes the content under a temporary name beside the target.
    pub fn stage(
        &self,
        write: impl FnOnce(&mut BufWriter<File>) -> Result<()>,
    ) -> Result<Staged<'_>> {
        self.stage_at(|path| {
            let mut writer = BufWriter::new(File::create(path)?);
            write(&mut writer)?;
            Ok(writer.into_inner().map_err(io::IntoInnerError::into_error)?.sync_all()?)
        })
    }

    /// As [`Self::stage`], for a writer that takes a path: a file to create, or an empty folder.
    pub fn stage_at(&self, write: impl FnOnce(&Path) -> Result<()>) -> Result<Staged<'_>> {
        let stage = || {
            let staged = self.draft()?;
            if self.is_folder {
                fs::create_dir(&staged.path)?;
            }
            write(&staged.path)?;
            if let Ok(replaced) = fs::metadata(&self.target) {
                fs::set_permissions(&staged.path, replaced.permissions())?;
            }
            anyhow::Ok(staged)
        };
        stage().with_context(|| WriteFailed(self.name.clone()))
    }

    /// Lets `write` add to a draft that another process has staged and [named](Staged::name).
    pub fn add_to(&self, draft: &str, write: impl FnOnce(&Path) -> Result<()>) -> Result<()> {
        write(&self.draft_in(&self.target.with_file_name(draft)))
            .with_context(|| WriteFailed(self.name.clone()))
    }

    fn draft_in(&self, folder: &Path) -> PathBuf {
        folder.join("draft").with_extension(self.name.extension().unwrap_or_default())
    }

    fn draft(&self) -> io::Result<Staged<'_>> {
        let folder = tempfile::Builder::new()
            .prefix(".resolvent-")
            .tempdir_in(self.target.parent().unwrap_or(&self.target))?;
        let path = self.draft_in(folder.path());
        Ok(Staged { folder, path, destination: self })
    }
}

/// A finished output that vanishes unless it is published.
pub struct Staged<'a> {
    folder: TempDir,
    path: PathBuf,
    destination: &'a Destination,
}

impl Staged<'_> {
    pub fn name(&self) -> String {
        self.folder.path().file_name().unwrap_or_default().to_string_lossy().into_owned()
    }

    pub fn publish(self) -> Result<()> {
        fs::rename(&self.path, &self.destination.target)
            .with_context(|| WriteFailed(self.destination.name.clone()))
    }
}

/// Prints to standard output. A reader that has gone away is no failure.
pub fn print(text: impl Display) -> Result<()> {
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
    /// The warnings of the command that this thread runs, for its report and its JSON.
    static WARNINGS: RefCell<Vec<String>> = const { RefCell::new(Vec::new()) };
}

pub fn warn(text: impl Display) {
    tell(format_args!("warning: {text}"));
    WARNINGS.with_borrow_mut(|warnings| warnings.push(text.to_string()));
}

/// The warnings so far.
pub fn warnings() -> Vec<String> {
    WARNINGS.with_borrow(Vec::clone)
}

pub fn forget_warnings() {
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
