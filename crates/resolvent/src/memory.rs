//! How much memory the process may still take.
//!
//! A failed allocation ends a Rust program, and the kernel kills one that outgrows its machine or container.
//! So each solve estimates its need first. Only Linux tells the limits; elsewhere nothing is refused.

use crate::error::{Error, Result};
use std::path::Path;

/// A smaller need is not worth the look, which takes some tens of microseconds.
const SLIGHT: f64 = 32e6;
/// Under a limit on the address space, each thread's stack and heap reserve this much that they never fill.
const RESERVED_PER_THREAD: f64 = 70e6;
const KILOBYTE: f64 = 1024.0;
/// For each version of control groups: where they are, and the files of the limit and the use.
const GROUPS: [[&str; 3]; 2] = [
    ["/sys/fs/cgroup", "memory.max", "memory.current"],
    ["/sys/fs/cgroup/memory", "memory.limit_in_bytes", "memory.usage_in_bytes"],
];

/// The bytes left under the tightest of the machine's memory, the limits on the address space and on the data,
/// and those of the process's control groups. Infinite if none is known.
pub fn available() -> f64 {
    let [machine, status, limits, groups] =
        ["/proc/meminfo", "/proc/self/status", "/proc/self/limits", "/proc/self/cgroup"]
            .map(text_of);
    let left = |limit: &str, used: &str| {
        Some(number_after(&limits, limit)? - KILOBYTE * number_after(&status, used)?)
    };
    let threads = std::thread::available_parallelism().map_or(1.0, |count| count.get() as f64);

    let mut rooms = vec![
        number_after(&machine, "MemAvailable:")
            .map(|free| KILOBYTE * (free + number_after(&machine, "SwapFree:").unwrap_or(0.0))),
        // The allocator does without a thread's own heap where that does not fit.
        left("Max address space", "VmSize:")
            .map(|room| (room - threads * RESERVED_PER_THREAD).max(0.5 * room)),
        left("Max data size", "VmData:"),
    ];
    for group in groups.lines().filter_map(|line| line.splitn(3, ':').nth(2)) {
        for folder in Path::new(group.trim_start_matches('/')).ancestors() {
            rooms.extend(GROUPS.map(|[root, limit, used]| {
                room_in_group(&Path::new(root).join(folder), limit, used)
            }));
        }
    }
    rooms.into_iter().flatten().fold(f64::INFINITY, f64::min).max(0.0)
}

/// The bytes that the process holds now, or zero if that is not known.
pub fn resident() -> f64 {
    KILOBYTE * number_after(&text_of("/proc/self/status"), "VmRSS:").unwrap_or(0.0)
}

/// Checks that so many further bytes are [`available`].
///
/// # Errors
/// If they are not. The message gives both figures, and then the `advice`.
pub fn require(needed: f64, advice: &'static str) -> Result<()> {
    let available = if needed > SLIGHT { available() } else { f64::INFINITY };
    if needed > available { Err(Error::Memory { needed, available, advice }) } else { Ok(()) }
}

/// Such as `1.5 GB`.
pub fn in_words(bytes: f64) -> String {
    let (unit, name) = [(1e12, "TB"), (1e9, "GB"), (1e6, "MB")]
        .into_iter()
        .find(|&(unit, _)| bytes >= unit)
        .unwrap_or((1e3, "kB"));
    format!("{:.1} {name}", bytes / unit)
}

/// For a map or a function of so many values, with its tables and a few vectors.
pub(crate) fn require_values(count: usize) -> Result<()> {
    const BYTES_PER_VALUE: f64 = 32.0;
    require(BYTES_PER_VALUE * count as f64, "check the shapes, or make the problem smaller")
}

/// For arrays of so many `f64` in all, such as dense matrices and their factors.
pub(crate) fn require_doubles(count: usize) -> Result<()> {
    require(size_of::<f64>() as f64 * count as f64, "make the problem smaller")
}

fn room_in_group(folder: &Path, limit: &str, used: &str) -> Option<f64> {
    let number = |name: &str| text_of(folder.join(name)).trim().parse::<f64>().ok();
    let room = number(limit)? - number(used)?;
    // Cached files give way.
    let statistics = text_of(folder.join("memory.stat"));
    Some(
        room + ["inactive_file ", "active_file "]
            .iter()
            .filter_map(|key| number_after(&statistics, key))
            .sum::<f64>(),
    )
}

fn text_of(path: impl AsRef<Path>) -> String {
    std::fs::read_to_string(path).unwrap_or_default()
}

fn number_after(text: &str, key: &str) -> Option<f64> {
    text.lines().find_map(|line| line.strip_prefix(key))?.split_whitespace().next()?.parse().ok()
}

pub use crate::numeric::memory::on_huge_pages;

/// Hands freed memory back to the system. Between tiles, that lowers the peak by a quarter.
#[allow(unsafe_code)]
pub fn release() {
    // SAFETY: it takes no pointer, touches only free memory, and may be called from any thread.
    #[cfg(all(target_os = "linux", target_env = "gnu"))]
    unsafe {
        libc::malloc_trim(0);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_group_has_its_limit_less_what_it_cannot_give_up() {
        let folder = std::env::temp_dir().join(format!("resolvent-group-{}", std::process::id()));
        std::fs::create_dir_all(&folder).unwrap();
        for (name, text) in [
            ("limit", "900\n"),
            ("none", "max\n"),
            ("used", "500\n"),
            ("memory.stat", "anon 400\ninactive_file 70\n"),
        ] {
            std::fs::write(folder.join(name), text).unwrap();
        }
        let rooms = ["limit", "none"].map(|limit| room_in_group(&folder, limit, "used"));
        std::fs::remove_dir_all(&folder).unwrap();
        assert_eq!(rooms, [Some(470.0), None]);
    }
}
