//! Video, through the `ffmpeg` program.

use super::SizeLimit;
use super::appearance::Appearance;
use super::picture::{Depth, Picture, Values};
use super::selection::Selection;
use crate::output;
use anyhow::{Context, Result, anyhow, ensure};
use ndarray::ArrayD;
use std::ffi::OsString;
use std::io::{self, Read, Seek, Write};
use std::path::Path;
use std::process::{ChildStdin, ChildStdout, Command, Stdio};

pub const EXTENSIONS: [&str; 11] =
    ["avi", "gif", "m4v", "mkv", "mov", "mp4", "mpg", "ogv", "webm", "wmv", "y4m"];

/// With this prefix, ffmpeg takes neither a leading dash for an option nor a colon for a protocol.
fn as_file(path: &Path) -> OsString {
    let mut name = OsString::from("file:");
    name.push(path);
    name
}

/// Runs ffmpeg while `talk` uses its pipes. Returns that result, and what ffmpeg complained of.
fn ffmpeg<R>(
    arguments: impl FnOnce(&mut Command) -> &mut Command,
    talk: impl FnOnce(ChildStdin, ChildStdout) -> Result<R>,
) -> Result<(R, String)> {
    let mut command = Command::new("ffmpeg");
    let mut log = tempfile::tempfile()?;
    arguments(command.args(["-nostdin", "-v", "error"]))
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .stderr(log.try_clone()?);
    let mut child = command.spawn().map_err(|error| match error.kind() {
        io::ErrorKind::NotFound => anyhow!("video needs the ffmpeg program: install it (such as by `apt install ffmpeg` or `brew install ffmpeg`), or use a folder of frames, a TIFF stack or .npy"),
        _ => anyhow!(error).context("could not start ffmpeg"),
    })?;
    let outcome =
        talk(child.stdin.take().context("no pipe")?, child.stdout.take().context("no pipe")?);
    let status = child.wait()?;
    let mut bytes = Vec::new();
    log.rewind().and_then(|()| log.read_to_end(&mut bytes))?;
    let complaint = String::from_utf8_lossy(&bytes).lines().take(3).collect::<Vec<_>>().join("; ");
    // A failure of ours closes the pipes, which ffmpeg then reports in its own way.
    let is_ours = outcome.as_ref().is_err_and(|error| !error.is::<io::Error>());
    ensure!(status.success() || is_ours, "ffmpeg failed: {complaint}");
    Ok((outcome?, complaint))
}

/// The frames, and their rate as a fraction.
pub fn read(path: &Path, selection: &Selection, limit: SizeLimit) -> Result<(Picture, String)> {
    let scale =
        selection.resize.map_or("null".into(), |(width, height)| format!("scale={width}:{height}"));
    let input = |command: &mut Command| {
        command
            .args(["-protocol_whitelist", "file", "-i"])
            .arg(as_file(path))
            .args(["-map", "0:v:0"]);
    };
    // This format's header gives the size after rotating and scaling, and the rate.
    let (header, _) = ffmpeg(
        |command| {
            input(command);
            command.args([
                "-vf",
                &scale,
                "-frames:v",
                "1",
                "-pix_fmt",
                "gray",
                "-f",
                "yuv4mpegpipe",
                "-",
            ])
        },
        |_, mut pipe| {
            let mut start = Vec::new();
            (&mut pipe)
                .take(200)
                .read_to_end(&mut start)
                .and_then(|_| io::copy(&mut pipe, &mut io::sink()))?;
            Ok(String::from_utf8_lossy(&start).into_owned())
        },
    )?;
    let field = |letter: char| {
        header
            .split([' ', '\n'])
            .skip(1)
            .find_map(|field| field.strip_prefix(letter))
            .context("it holds no video frames")
    };
    let (height, width, rate): (usize, usize, _) =
        (field('H')?.parse()?, field('W')?.parse()?, field('F')?.replace(':', "/"));

    let (first, end) = selection.frames.unwrap_or((0, None));
    let channels = if selection.grey { 1 } else { 3 };
    let filters = format!("trim=start_frame={first},setpts=PTS-STARTPTS,{scale}");
    let frame_len = height * width * channels;
    let (mut bytes, complaint) = ffmpeg(
        |command| {
            input(command);
            command.args(
                end.map(|end| ["-frames:v".into(), (end - first).to_string()])
                    .into_iter()
                    .flatten(),
            );
            command.args([
                "-vf",
                &filters,
                "-pix_fmt",
                if selection.grey { "gray" } else { "rgb24" },
                "-f",
                "rawvideo",
                "-",
            ])
        },
        |_, mut pipe| {
            let mut bytes = Vec::new();
            while (&mut pipe).take(frame_len as u64).read_to_end(&mut bytes)? > 0 {
                limit.check(&[
                    (bytes.len() / frame_len) as u64,
                    height as u64,
                    width as u64,
                    channels as u64,
                ])?;
            }
            Ok(bytes)
        },
    )?;
    if !complaint.is_empty() {
        output::warn(format_args!(
            "{} is damaged or cut short, and is read as far as it goes: {complaint}",
            path.display()
        ));
    }
    let mut shape = vec![bytes.len() / frame_len, height, width, channels];
    ensure!(shape[0] > 0, "it has no frame {first}");
    if channels == 3
        && bytes.chunks(3).all(|colour| colour[0] == colour[1] && colour[0] == colour[2])
    {
        bytes = bytes.into_iter().step_by(3).collect();
        shape[3] = 1;
    }
    let samples =
        Values::F32(ArrayD::from_shape_vec(shape, bytes.into_iter().map(f32::from).collect())?);
    Ok((Picture::from_samples(samples, false, Depth::U8, None, Appearance::default()), rate))
}

/// Encodes frames of 8-bit samples. The path's extension picks the format.
pub fn write(
    path: &Path,
    (height, width, channels): (usize, usize, usize),
    rate: &str,
    mut frames: impl Iterator<Item = Vec<u8>>,
) -> Result<()> {
    let extension = super::extension(path);
    // Most players want subsampled colour, which needs even sides.
    let pixels = match extension.as_str() {
        "gif" => &[][..],
        _ if height % 2 == 0 && width % 2 == 0 => &["-pix_fmt", "yuv420p"],
        _ => &["-pix_fmt", "yuv444p"],
    };
    let quality = if ["mp4", "m4v", "mov", "mkv", "webm"].contains(&&*extension) {
        ["-crf", "14"]
    } else {
        ["-q:v", "2"]
    };

    let size = format!("{width}x{height}");
    let samples = if channels == 1 { "gray" } else { "rgb24" };
    let source = [
        "-f",
        "rawvideo",
        "-pix_fmt",
        samples,
        "-s",
        &size,
        "-framerate",
        rate,
        "-i",
        "pipe:0",
        "-y",
    ];

    ffmpeg(
        |command| command.args(source).args(pixels).args(quality).arg(as_file(path)),
        |mut pipe, _| Ok(frames.try_for_each(|frame| pipe.write_all(&frame))?),
    )
    .map(drop)
}
