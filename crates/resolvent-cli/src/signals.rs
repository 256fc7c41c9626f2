//! Ctrl-C and the request to terminate, and the drafts that must not outlive either.

use resolvent::engine::CancelToken;
use std::io;
use std::path::{Path, PathBuf};
use std::sync::{Mutex, MutexGuard, Once, PoisonError};

// As a shell reports a program that the signal has ended.
const INTERRUPTED: i32 = 130;
#[cfg(unix)]
const TERMINATED: i32 = 143;

struct State {
    /// Once a solve has begun.
    token: Option<CancelToken>,
    folders: Vec<PathBuf>,
}

static STATE: Mutex<State> = Mutex::new(State { token: None, folders: Vec::new() });

fn state() -> MutexGuard<'static, State> {
    STATE.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Until a solve begins, a signal ends the program. If no handler can be set, it does so as always.
pub fn listen() {
    static LISTENING: Once = Once::new();
    state().token = None;
    LISTENING.call_once(|| {
        // A second Ctrl-C ends the program at once.
        let _ = ctrlc::set_handler(|| stop(INTERRUPTED, true));
        #[cfg(unix)]
        listen_for_termination();
    });
}

/// A scheduler may send its signal by several ways at once, so a second one changes nothing.
#[cfg(unix)]
fn listen_for_termination() {
    use signal_hook::consts::{SIGHUP, SIGTERM, SIGXFSZ};
    // With a handler, a file over the size limit fails as on a full disk.
    let mut wanted = vec![SIGTERM, SIGXFSZ];
    // `nohup` asks for hang-ups to be ignored.
    let status = std::fs::read_to_string("/proc/self/status").unwrap_or_default();
    let ignored = status
        .lines()
        .find_map(|line| u64::from_str_radix(line.strip_prefix("SigIgn:")?.trim(), 16).ok());
    if ignored.is_some_and(|mask| mask & (1 << (SIGHUP - 1)) == 0) {
        wanted.push(SIGHUP);
    }
    if let Ok(mut signals) = signal_hook::iterator::Signals::new(wanted) {
        let _ = std::thread::Builder::new().spawn(move || {
            signals.forever().filter(|&own| own != SIGXFSZ).for_each(|_| stop(TERMINATED, false))
        });
    }
}

fn stop(code: i32, may_insist: bool) {
    let state = state();
    if let Some(token) = state.token.as_ref().filter(|token| !(may_insist && token.is_cancelled()))
    {
        return token.cancel();
    }
    for folder in &state.folders {
        // A writer may add a file while its folder is emptied.
        let _ = std::fs::remove_dir_all(folder).or_else(|_| std::fs::remove_dir_all(folder));
    }
    std::process::exit(code);
}

/// From now on, a signal stops the solve and keeps its result.
pub fn token() -> CancelToken {
    state().token.get_or_insert_with(CancelToken::new).clone()
}

/// A hidden folder that goes when this is dropped, or when a signal ends the program.
pub struct Scratch(tempfile::TempDir);

impl Scratch {
    pub fn new(parent: &Path) -> io::Result<Self> {
        let mut state = state();
        let folder = tempfile::Builder::new().prefix(".resolvent-").tempdir_in(parent)?;
        state.folders.push(folder.path().into());
        Ok(Self(folder))
    }

    pub fn path(&self) -> &Path {
        self.0.path()
    }
}

impl Drop for Scratch {
    fn drop(&mut self) {
        let mut state = state();
        let _ = std::fs::remove_dir_all(self.path());
        state.folders.retain(|folder| folder != self.0.path());
    }
}
