//! Running the `ffmpeg` program.

use anyhow::{Context, Result, anyhow, ensure};
use std::ffi::OsString;
use std::io::{self, Read};
use std::path::Path;
use std::process::{ChildStdin, ChildStdout, Command, Stdio};

/// What ffmpeg said.
pub struct Log(String);

impl Log {
    /// Its first errors.
    pub fn complaint(&self) -> String {
        let errors = self.0.lines().filter_map(|line| {
            ["[error] ", "[fatal] "].iter().find_map(|level| Some(line.split_once(level)?.1))
        });
        errors.take(3).collect::<Vec<_>>().join("; ")
    }

    /// The word after each `key` in the lines of the `showinfo` filter.
    pub fn values<'a>(&'a self, key: &'a str) -> impl Iterator<Item = &'a str> {
        let lines = self
            .0
            .lines()
            .filter(|line| line.contains("showinfo") || line.trim_start().starts_with("color_"));
        lines.filter_map(move |line| {
            line.split_once(key)?.1.split([' ', ',']).find(|word| !word.is_empty())
        })
    }
}

/// With this prefix, ffmpeg takes neither a leading dash for an option nor a colon for a protocol.
pub fn as_file(path: &Path) -> OsString {
    let mut name = OsString::from("file:");
    name.push(path);
    name
}

/// The options that hand over each frame once, whatever its time. Their name changed with version 5.1.
pub fn passthrough() -> Result<[&'static str; 2]> {
    let (banner, _) =
        run(|command| command.arg("-version"), |_, pipe| Ok(io::read_to_string(pipe)?))?;
    let version = banner.split_whitespace().nth(2).unwrap_or_default().trim_start_matches('n');
    let is_old = ["2.", "3.", "4.", "5.0"].iter().any(|start| version.starts_with(start));
    Ok([if is_old { "-vsync" } else { "-fps_mode" }, "passthrough"])
}

/// Runs ffmpeg while `talk` uses its pipes.
pub fn run<R>(
    arguments: impl FnOnce(&mut Command) -> &mut Command,
    talk: impl FnOnce(ChildStdin, ChildStdout) -> Result<R>,
) -> Result<(R, Log)> {
    let mut command = Command::new("ffmpeg");
    arguments(command.args(["-nostdin", "-hide_banner", "-nostats", "-v", "level+info"]))
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .stderr(Stdio::piped());
    // Ctrl-C goes to the terminal's whole group, and must not end an output that is being written.
    #[cfg(unix)]
    std::os::unix::process::CommandExt::process_group(&mut command, 0);
    let mut child = command.spawn().map_err(|error| match error.kind() {
        io::ErrorKind::NotFound => anyhow!("video needs the ffmpeg program: install it (such as by `apt install ffmpeg` or `brew install ffmpeg`), or use a folder of frames, a TIFF stack or .npy"),
        _ => anyhow!(error).context("could not start ffmpeg"),
    })?;

    // Through a pipe, since a log on a full disk would be lost just when it matters.
    let mut messages = child.stderr.take().context("no pipe")?;
    let listener = std::thread::Builder::new().spawn(move || {
        let mut bytes = Vec::new();
        messages.read_to_end(&mut bytes).map(|_| String::from_utf8_lossy(&bytes).into_owned())
    })?;
    let outcome =
        talk(child.stdin.take().context("no pipe")?, child.stdout.take().context("no pipe")?);
    let status = child.wait()?;
    let log = Log(listener.join().map_err(|_| anyhow!("ffmpeg's messages are lost"))??);

    // A failure of ours closes the pipes, which ffmpeg then reports in its own way.
    let is_ours = outcome.as_ref().is_err_and(|error| !error.is::<io::Error>());
    ensure!(status.success() || is_ours, "ffmpeg failed: {} ({status})", log.complaint());
    Ok((outcome?, log))
}
