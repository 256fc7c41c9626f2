//! Progress bars.

use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};
use resolvent::engine::Progress;
use std::ops::ControlFlow;

const LENGTH: f64 = 1000.0;

/// An observer that draws the closing gap on standard error, if that is a terminal.
pub fn bar() -> impl FnMut(&Progress) -> ControlFlow<()> + Send {
    let style = ProgressStyle::with_template("{elapsed:>4} [{bar:24}] {wide_msg}")
        .expect("a valid template");
    let bar = ProgressBar::new(LENGTH as u64)
        .with_style(style.progress_chars("=> "))
        .with_finish(ProgressFinish::AndClear);
    move |progress| {
        let proved = progress.certificate.map(|certificate| ("≤", certificate.relative_gap()));
        if let Some((sign, gap)) = proved.or(progress.estimated_gap.map(|gap| ("≈", gap))) {
            // Half of the way is finding the answer, and half is proving it.
            let closed = |level: f64| {
                (level.ln() / progress.tolerance.clamp(1e-16, 0.5).ln()).clamp(0.0, 1.0)
            };
            let share = 0.5 * (closed(progress.estimated_error.unwrap_or(gap)) + closed(gap));
            bar.set_position(bar.position().max((LENGTH * share) as u64));
            bar.set_message(format!(
                "gap {sign} {gap:.1e}, aiming for {:.1e}; iteration {}",
                progress.tolerance, progress.iteration
            ));
        }
        ControlFlow::Continue(())
    }
}

/// A bar over so many files or tiles, if it is `wanted`.
pub fn counter(count: usize, what: &str, is_wanted: bool) -> ProgressBar {
    if !is_wanted {
        return ProgressBar::hidden();
    }
    let style = ProgressStyle::with_template(
        "{elapsed:>4} [{bar:24}] {pos} of {len} {msg}, about {eta} left",
    )
    .expect("a valid template");
    ProgressBar::new(count as u64)
        .with_style(style.progress_chars("=> "))
        .with_message(what.to_owned())
        .with_finish(ProgressFinish::AndClear)
}
