//! Video, through the `ffmpeg` program.

mod ffmpeg;

use super::SizeLimit;
use super::appearance::Appearance;
use super::element::{Element, Number};
use super::picture::{Picture, Values};
use super::selection::Selection;
use crate::output;
use anyhow::{Context, Result, ensure};
use ffmpeg::{Log, as_file};
use ndarray::ArrayD;
use std::io::{self, Read, Write};
use std::path::Path;
use std::process::Command;

pub const EXTENSIONS: [&str; 11] =
    ["avi", "gif", "m4v", "mkv", "mov", "mp4", "mpg", "ogv", "webm", "wmv", "y4m"];

const DEFAULT_RATE: &str = "25";
/// A video whose mean rate differs from its stated one by this share has a variable rate.
const RATE_TOLERANCE: f64 = 0.03;
const SHOW: &str = "showinfo=checksum=0";
/// As ffmpeg reports them, and as its scaler names them.
const MATRICES: [(&str, &str); 5] = [
    ("bt709", "bt709"),
    ("bt470bg", "bt601"),
    ("smpte170m", "bt601"),
    ("smpte240m", "smpte240m"),
    ("bt2020nc", "bt2020"),
];

/// What a player needs besides the frames, in ffmpeg's words.
#[derive(Clone, Default)]
pub struct Playback {
    rate: Option<String>,
    /// A pixel's width over its height.
    aspect: Option<String>,
    matrix: Option<(&'static str, &'static str)>,
    primaries: Option<String>,
    transfer: Option<String>,
}

impl Playback {
    fn of(log: &Log) -> Self {
        let known = |key| {
            log.values(key)
                .next()
                .filter(|own| !["unknown", "reserved", "0/1", "0/0"].contains(own))
                .map(str::to_owned)
        };
        let transfer = known("color_trc:")
            .map(|own| own.replace("bt470m", "gamma22").replace("bt470bg", "gamma28"));
        let matrix =
            MATRICES.into_iter().find(|own| known("color_space:").as_deref() == Some(own.0));
        Self {
            rate: known("frame_rate:"),
            aspect: known(" sar:"),
            matrix,
            primaries: known("color_primaries:"),
            transfer,
        }
    }

    /// A variable rate becomes its mean, which keeps the duration.
    fn follow_times(&mut self, log: &Log, count: usize) {
        let times: Vec<f64> =
            log.values("pts_time:").filter_map(|time| time.parse().ok()).take(count).collect();
        let [first, .., last] = times[..] else { return };
        let mean = (times.len() - 1) as f64 / (last - first);
        let stated = self
            .rate
            .as_deref()
            .and_then(|rate| rate.split_once('/'))
            .and_then(|(a, b)| Some(a.parse::<f64>().ok()? / b.parse::<f64>().ok()?));
        if mean.is_normal()
            && mean > 0.0
            && stated.is_none_or(|stated| (mean / stated - 1.0).abs() > RATE_TOLERANCE)
        {
            self.rate = Some(format!("{mean:.3}"));
        }
    }
}

fn input<'a>(command: &'a mut Command, path: &Path) -> &'a mut Command {
    command.args(["-protocol_whitelist", "file", "-i"]).arg(as_file(path)).args(["-map", "0:v:0"])
}

/// Whether a pixel format has more than 8 bits, which its name shows by a byte order.
fn is_wide(format: &str) -> bool {
    let is_packed = ["555", "565", "rgb444", "bgr444"].iter().any(|part| format.contains(part));
    (format.ends_with("le") || format.ends_with("be")) && !is_packed
}

fn raw_format(channels: usize, is_wide: bool) -> &'static str {
    match (channels, is_wide) {
        (1, false) => "gray",
        (1, true) => "gray16be",
        (_, false) => "rgb24",
        (_, true) => "rgb48be",
    }
}

/// Each of the file's frames once.
pub fn read(path: &Path, selection: &Selection, limit: SizeLimit) -> Result<(Picture, Playback)> {
    let file = &super::source::local(path)?;
    let scale =
        selection.resize.map_or("null".into(), |(width, height)| format!("scale={width}:{height}"));
    // The first frame gives the size after rotating and scaling.
    let probe = ["-vf", &format!("{SHOW},{scale},{SHOW}"), "-frames:v", "1", "-f", "null", "-"];
    let ((), log) = ffmpeg::run(|command| input(command, file).args(probe), |_, _| Ok(()))?;
    let (width, height) = log
        .values(" s:")
        .nth(1)
        .and_then(|size| size.split_once('x'))
        .context("it holds no video frames")?;
    let [width, height]: [usize; 2] = [width.parse()?, height.parse()?];
    let stored_format = log.values(" fmt:").next().unwrap_or_default();
    let number = if is_wide(stored_format) { Number::U16 } else { Number::U8 };
    let channels = if selection.grey || stored_format.starts_with("gray") { 1 } else { 3 };
    let mut playback = Playback::of(&log);
    // A size that the user states has square pixels.
    playback.aspect.take_if(|_| selection.resize.is_some());

    let (first, end) = selection.frames.unwrap_or((0, None));
    let until = end.map_or_else(String::new, |end| format!(":end_frame={end}"));
    let filters = format!("trim=start_frame={first}{until},{SHOW},setpts=N/TB,{scale}");
    let raw = [
        "-vf",
        &filters,
        "-pix_fmt",
        raw_format(channels, number == Number::U16),
        "-f",
        "rawvideo",
        "-",
    ];
    let passthrough = ffmpeg::passthrough()?;
    let frame_bytes = height * width * channels * number.size();
    let (bytes, log) = ffmpeg::run(
        |command| input(command, file).args(passthrough).args(raw),
        |_, mut pipe| {
            let mut bytes = Vec::new();
            while (&mut pipe).take(frame_bytes as u64).read_to_end(&mut bytes)? > 0 {
                limit.check(
                    &[bytes.len().div_ceil(frame_bytes), height, width, channels]
                        .map(|length| length as u64),
                )?;
            }
            Ok(bytes)
        },
    )?;
    if !log.complaint().is_empty() {
        output::warn(format_args!(
            "{} is damaged or cut short, and is read as far as it goes: {}",
            path.display(),
            log.complaint()
        ));
    }

    let mut shape = vec![bytes.len() / frame_bytes, height, width, channels];
    ensure!(shape[0] > 0, "it has no frame {first}");
    playback.follow_times(&log, shape[0]);
    let mut samples = Vec::<f32>::new();
    Element { number, is_big_endian: true }.decode(&bytes, &mut samples);
    drop(bytes);
    if channels == 3
        && samples.chunks(3).all(|colour| colour[0] == colour[1] && colour[0] == colour[2])
    {
        samples = samples.iter().copied().step_by(3).collect();
        shape[3] = 1;
    }
    let samples = Values::F32(ArrayD::from_shape_vec(shape, samples)?);
    Ok((
        Picture::from_samples(samples, false, number.depth(), None, Appearance::default()),
        playback,
    ))
}

/// The frames to write.
pub struct Frames {
    pub count: usize,
    pub height: usize,
    pub width: usize,
    pub channels: usize,
    /// Whether they have 16 bits.
    pub is_wide: bool,
}

/// Whether a format with this extension keeps 16 bits.
pub fn keeps_wide(extension: &str) -> bool {
    ["mkv", "avi"].contains(&extension)
}

/// The options that choose the codec, and those that describe the picture.
fn encoding(extension: &str, frames: &Frames, playback: &Playback) -> Vec<String> {
    let mut options = Vec::new();
    let mut filters =
        vec![format!("setsar={}:max=65535", playback.aspect.as_deref().unwrap_or("1"))];
    let has_factor = ["mp4", "m4v", "mov", "mkv", "webm"].contains(&extension);
    if frames.is_wide && keeps_wide(extension) {
        options.extend([
            "-c:v",
            "ffv1",
            "-pix_fmt",
            if frames.channels == 1 { "gray16le" } else { "gbrp16le" },
        ]);
    } else if extension != "gif" {
        // Most players want subsampled colour, which needs even sides.
        let is_even = frames.height.is_multiple_of(2) && frames.width.is_multiple_of(2);
        let pixels = [["yuv444p", "yuv420p"], ["yuv444p10le", "yuv420p10le"]]
            [usize::from(frames.is_wide && has_factor)];
        options.extend(["-pix_fmt", pixels[usize::from(is_even)]]);
        options.extend(if has_factor { ["-crf", "14"] } else { ["-q:v", "2"] });
        // The other formats cannot name a matrix, so players take the scaler's default.
        if let Some((name, for_scaler)) = playback.matrix.filter(|_| has_factor) {
            filters.push(format!("scale=out_color_matrix={for_scaler}:out_range=tv"));
            options.extend(["-colorspace", name, "-color_range", "tv"]);
        }
    }
    options.extend(playback.primaries.iter().flat_map(|name| ["-color_primaries", name]));
    options.extend(playback.transfer.iter().flat_map(|name| ["-color_trc", name]));
    options.into_iter().map(str::to_owned).chain(["-vf".into(), filters.join(",")]).collect()
}

/// The path's extension picks the format. `frame` gives the bytes of each.
pub fn write(
    path: &Path,
    frames: &Frames,
    playback: &Playback,
    frame: impl Fn(usize) -> Result<Vec<u8>>,
) -> Result<()> {
    let size = format!("{}x{}", frames.width, frames.height);
    let rate = playback.rate.as_deref().unwrap_or(DEFAULT_RATE);
    let source = [
        "-f",
        "rawvideo",
        "-pix_fmt",
        raw_format(frames.channels, frames.is_wide),
        "-s",
        &size,
        "-framerate",
        rate,
        "-i",
        "pipe:0",
        "-y",
    ];
    let ((), log) = ffmpeg::run(
        |command| {
            command
                .args(source)
                .args(encoding(&super::extension(path), frames, playback))
                .arg(as_file(path))
        },
        |mut pipe, _| (0..frames.count).try_for_each(|index| Ok(pipe.write_all(&frame(index)?)?)),
    )?;
    // On a full disk, ffmpeg may end as if all were well.
    ensure!(log.complaint().is_empty(), "ffmpeg failed: {}", log.complaint());
    std::fs::File::open(path)?.sync_all()?;

    let (list, log) = ffmpeg::run(
        |command| input(command, path).args(["-c", "copy", "-f", "framecrc", "-"]),
        |_, pipe| Ok(io::read_to_string(pipe)?),
    )?;
    let written = list.lines().filter(|line| !line.starts_with('#')).count();
    // Theora leaves out a frame that repeats the last.
    let is_whole = written == frames.count || (written > 0 && super::extension(path) == "ogv");
    ensure!(
        is_whole,
        "only {written} of {} frames were written; the disk may be full. {}",
        frames.count,
        log.complaint()
    );
    Ok(())
}
