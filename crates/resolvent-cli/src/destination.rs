//! Output files that are checked early, and appear whole or not at all.

use crate::output::{self, WriteFailed};
use crate::signals::Scratch;
use anyhow::{Context, Result, bail, ensure};
use std::fs::{self, File};
use std::io::{self, BufWriter, Write};
use std::path::{Path, PathBuf};

const BUFFER: usize = 1 << 16;

/// The files that a command reads and writes. No two may be the same.
pub struct Files {
    inputs: Vec<PathBuf>,
    outputs: Vec<PathBuf>,
}

#[derive(Clone, Copy, PartialEq)]
enum Kind {
    File,
    NewFolder,
    /// It may be a mount point or someone's working folder, so it is filled and not replaced.
    EmptyFolder,
    /// A pipe, a device, or a file that was opened for us. It is appended to.
    Stream,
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
        if output::is_standard_stream(path) {
            ensure!(!is_folder, "standard output cannot take a folder; give a name");
            ensure!(!self.outputs.iter().any(|other| other == path), "it is named for two outputs");
            self.outputs.push(path.into());
            output::reserve_standard_output(true);
            return Ok(Destination { name: path.into(), target: path.into(), kind: Kind::Stream });
        }
        if !is_folder && is_stream(path) {
            ensure!(
                !path.canonicalize().is_ok_and(|own| own.is_file() && self.inputs.contains(&own)),
                "it is also an input"
            );
            return Ok(Destination { name: path.into(), target: path.into(), kind: Kind::Stream });
        }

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
        ensure!(is_folder || !target.is_dir(), "it is a folder");
        let overlaps = |other: &PathBuf| other.starts_with(&target) || target.starts_with(other);
        ensure!(
            !self.outputs.iter().any(overlaps),
            "one output would lie in the folder that is another"
        );

        let mut kind = if is_folder { Kind::NewFolder } else { Kind::File };
        match fs::metadata(&target) {
            Ok(_) if is_folder => {
                ensure!(
                    fs::read_dir(&target)?
                        .all(|entry| entry.is_ok_and(|own| own.file_name() == "lost+found")),
                    "the folder is not empty"
                );
                kind = Kind::EmptyFolder;
            }
            Ok(found) if !found.is_file() => bail!("it is not a regular file"),
            Ok(found) if found.permissions().readonly() => bail!("it is read-only"),
            Err(error) if error.kind() != io::ErrorKind::NotFound => return Err(error.into()),
            _ => {}
        }
        self.outputs.push(target.clone());
        let destination = Destination { name: path.to_owned(), target, kind };
        destination.draft()?;
        Ok(destination)
    }
}

#[cfg(unix)]
fn is_stream(path: &Path) -> bool {
    use std::os::unix::fs::FileTypeExt;
    let kind = fs::metadata(path).map(|found| found.file_type());
    let is_descriptor = ["/dev/fd", "/proc/self/fd"].iter().any(|folder| path.starts_with(folder));
    kind.is_ok_and(|kind| kind.is_fifo() || kind.is_char_device() || is_descriptor)
        || own_stream(path).is_some()
}

#[cfg(not(unix))]
fn is_stream(_: &Path) -> bool {
    false
}

/// Standard output or error by that name, which must be written at its own position.
fn own_stream(path: &Path) -> Option<Box<dyn Write>> {
    match path.to_str()? {
        "-" | "/dev/stdout" | "/dev/fd/1" | "/proc/self/fd/1" => Some(Box::new(io::stdout())),
        "/dev/stderr" | "/dev/fd/2" | "/proc/self/fd/2" => Some(Box::new(io::stderr())),
        _ => None,
    }
}

pub struct Destination {
    name: PathBuf,
    target: PathBuf,
    kind: Kind,
}

impl Destination {
    /// The path as the user gave it.
    pub fn name(&self) -> &Path {
        &self.name
    }

    /// The folder for drafts, on the target's own file system.
    pub fn workplace(&self) -> PathBuf {
        match self.kind {
            Kind::Stream => std::env::temp_dir(),
            Kind::EmptyFolder => self.target.clone(),
            Kind::File | Kind::NewFolder => self.target.parent().unwrap_or(&self.target).into(),
        }
    }

    /// Fails if the file system is known to lack so many bytes.
    pub fn require_room(&self, bytes: f64) -> Result<()> {
        #[cfg(unix)]
        if let Ok(system) = rustix::fs::statvfs(self.workplace())
            && system.f_blocks > 0
            && let free = system.f_bavail as f64 * system.f_frsize as f64
            && free < bytes
        {
            let [bytes, free] = [bytes, free].map(resolvent::memory::in_words);
            return Err(anyhow::anyhow!("it needs {bytes}, but the disk has only {free} left")
                .context(WriteFailed(self.name.clone())));
        }
        Ok(())
    }

    /// Writes the content under a temporary name beside the target.
    pub fn stage(
        &self,
        write: impl FnOnce(&mut BufWriter<File>) -> Result<()>,
    ) -> Result<Staged<'_>> {
        self.stage_at(|path| write_file(path, write))
    }

    /// As [`Self::stage`], for a writer that takes a path: a file to create, or an empty folder.
    pub fn stage_at(&self, write: impl FnOnce(&Path) -> Result<()>) -> Result<Staged<'_>> {
        let stage = || {
            let staged = self.draft()?;
            if matches!(self.kind, Kind::NewFolder | Kind::EmptyFolder) {
                fs::create_dir(&staged.path)?;
            }
            write(&staged.path)?;
            if let (Kind::File, Ok(replaced)) = (self.kind, fs::metadata(&self.target)) {
                fs::set_permissions(&staged.path, replaced.permissions())?;
            }
            anyhow::Ok(staged)
        };
        stage().with_context(|| WriteFailed(self.name.clone()))
    }

    /// Lets `write` add to a draft that another process has staged and [named](Staged::name).
    pub fn add_to(&self, draft: &str, write: impl FnOnce(&Path) -> Result<()>) -> Result<()> {
        write(&self.draft_in(&self.workplace().join(draft)))
            .with_context(|| WriteFailed(self.name.clone()))
    }

    fn draft_in(&self, folder: &Path) -> PathBuf {
        folder.join("draft").with_extension(self.name.extension().unwrap_or_default())
    }

    fn draft(&self) -> io::Result<Staged<'_>> {
        let folder = Scratch::new(&self.workplace())?;
        let path = self.draft_in(folder.path());
        Ok(Staged { folder, path, destination: self })
    }
}

/// Some file systems report a full disk only when the file is synchronized.
pub fn write_file(
    path: &Path,
    write: impl FnOnce(&mut BufWriter<File>) -> Result<()>,
) -> Result<()> {
    let mut writer = BufWriter::with_capacity(BUFFER, File::create(path)?);
    write(&mut writer)?;
    Ok(writer.into_inner().map_err(io::IntoInnerError::into_error)?.sync_all()?)
}

/// A finished output that vanishes unless it is published.
pub struct Staged<'a> {
    folder: Scratch,
    path: PathBuf,
    destination: &'a Destination,
}

impl Staged<'_> {
    pub fn name(&self) -> String {
        self.folder.path().file_name().unwrap_or_default().to_string_lossy().into_owned()
    }

    pub fn publish(self) -> Result<()> {
        self.move_into_place().with_context(|| WriteFailed(self.destination.name.clone()))
    }

    fn move_into_place(&self) -> io::Result<()> {
        let target = &self.destination.target;
        match self.destination.kind {
            Kind::Stream => {
                let opened = || {
                    File::options()
                        .append(true)
                        .open(target)
                        .map(|file| Box::new(file) as Box<dyn Write>)
                };
                let mut stream = own_stream(target).map_or_else(opened, Ok)?;
                match io::copy(&mut File::open(&self.path)?, &mut stream)
                    .and_then(|_| stream.flush())
                {
                    // A reader such as `head` has taken all that it wants.
                    Err(error) if error.kind() == io::ErrorKind::BrokenPipe => Ok(()),
                    outcome => outcome,
                }
            }
            Kind::EmptyFolder => {
                let entries = fs::read_dir(&self.path)?.collect::<io::Result<Vec<_>>>()?;
                entries
                    .iter()
                    .try_for_each(|entry| fs::rename(entry.path(), target.join(entry.file_name())))
            }
            Kind::File | Kind::NewFolder => match fs::rename(&self.path, target) {
                // A file that is mounted into a container cannot be replaced.
                Err(error) if error.kind() == io::ErrorKind::ResourceBusy => {
                    fs::copy(&self.path, target).map(drop)
                }
                outcome => outcome,
            },
        }
    }
}
