//! Output, logs, progress bars and the signals that stop the command.

use crate::report::Tone;
use crate::scenario::{Observer, Plan};
use crate::{Span, Time};
use console::style;
use indicatif::{HumanDuration, ProgressBar, ProgressStyle};
use signal_hook::consts::{SIGINT, SIGTERM};
use std::fmt::Display;
use std::io::Write;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, LazyLock};
use tracing_subscriber::EnvFilter;

static INTERRUPTED: LazyLock<Arc<AtomicBool>> = LazyLock::new(Arc::default);

/// `default_logs` is the filter for when `RUST_LOG` is not set.
pub(super) fn set_up(default_logs: &str) {
    if std::env::var_os("NO_COLOR").is_some_and(|value| !value.is_empty()) {
        console::set_colors_enabled(false);
        console::set_colors_enabled_stderr(false);
    }
    // A program that makes a command of its own may have set up its logs already.
    let _ = tracing_subscriber::fmt()
        .with_env_filter(
            EnvFilter::try_from_default_env().unwrap_or_else(|_| EnvFilter::new(default_logs)),
        )
        .with_writer(std::io::stderr)
        .with_ansi(console::colors_enabled_stderr())
        .log_internal_errors(false)
        .with_target(false)
        .without_time()
        .try_init();
    // The first Ctrl-C stops cleanly, and a second at once. SIGTERM always stops cleanly, since schedulers
    // often send it twice. If a handler cannot be set, the signal ends the process as usual.
    let _ = signal_hook::flag::register_conditional_shutdown(SIGINT, 130, Arc::clone(&INTERRUPTED));
    for signal in [SIGINT, SIGTERM] {
        let _ = signal_hook::flag::register(signal, Arc::clone(&INTERRUPTED));
    }
    // With a handler, a file that outgrows a scheduler's limit is an error like a full disk, and not the end.
    #[cfg(unix)]
    let _ = signal_hook::flag::register(signal_hook::consts::SIGXFSZ, Arc::default());
}

pub(super) fn is_interrupted() -> bool {
    INTERRUPTED.load(Relaxed)
}

/// Prints a line of the result. A reader that has gone, such as `head`, is no error.
pub(super) fn say(line: impl Display) {
    match writeln!(std::io::stdout(), "{line}") {
        Err(error) if error.kind() != std::io::ErrorKind::BrokenPipe => {
            complain("error", &format!("cannot write the result: {error}"));
            std::process::exit(2);
        }
        _ => {}
    }
}

pub(super) fn complain(label: &str, text: &str) {
    let label = style(label).for_stderr().bold();
    let label = if label.to_string().contains("error") { label.red() } else { label.yellow() };
    let _ = writeln!(std::io::stderr(), "{label}: {text}");
}

pub(super) fn warn<'a>(warnings: impl IntoIterator<Item = &'a String>) {
    warnings.into_iter().for_each(|warning| complain("warning", warning));
}

pub(super) fn verdict(tone: Tone, text: &str) -> String {
    let text = style(text).bold();
    let coloured = match tone {
        Tone::Good => text.green(),
        Tone::Plain => text,
        Tone::Mixed => text.yellow(),
        Tone::Bad => text.red(),
    };
    coloured.to_string()
}

/// Prints a result that ends in its verdict, with that in colour.
pub(super) fn conclude(result: &impl Display, tone: Tone, last_line: &str) {
    let text = result.to_string();
    say(format!("{}{}", text.strip_suffix(last_line).unwrap_or(&text), verdict(tone, last_line)));
}

/// Shows only on a terminal.
pub(super) fn bar(length: u64, unit: &str) -> ProgressBar {
    let template = format!("{{msg:>12}} {{wide_bar}} {{pos}}/{{len}} {unit}, {{eta}} left");
    ProgressBar::new(length)
        .with_style(ProgressStyle::with_template(&template).expect("a valid template"))
}

/// The same for work that goes on for a time, however much that is.
pub(super) fn counter(unit: &str, time: Span) -> ProgressBar {
    let template = format!("{{human_pos}} {unit} in {{elapsed}} of {time}");
    ProgressBar::no_length()
        .with_style(ProgressStyle::with_template(&template).expect("a valid template"))
}

/// Stops a run at Ctrl-C, and shows its progress.
pub(super) struct Watcher<'p> {
    plan: &'p Plan,
    bar: ProgressBar,
}

impl<'p> Watcher<'p> {
    const STEPS: f64 = 1e6;
    /// The time left is reckoned from the whole run so far, once this share is done.
    const LEAST_TO_GO_BY: f64 = 0.01;

    pub fn new(plan: &'p Plan) -> Self {
        let style = ProgressStyle::with_template("{msg:>12} {wide_bar} {prefix}")
            .expect("a valid template");
        Self { plan, bar: ProgressBar::new(Self::STEPS as u64).with_style(style) }
    }
}

impl Drop for Watcher<'_> {
    fn drop(&mut self) {
        self.bar.finish_and_clear();
    }
}

impl Observer for Watcher<'_> {
    fn progress(&mut self, now: Time, phase: &'static str) -> bool {
        if !self.bar.is_hidden() {
            let (done, length) = (self.plan.share_done(now), self.plan.length());
            self.bar.set_position((done * Self::STEPS) as u64);
            let mut place =
                format!("{:.0}/{:.0} s", now.min(length).as_secs_f64(), length.as_secs_f64());
            // What follows the last second has no measure to go by.
            if now < length && done >= Self::LEAST_TO_GO_BY {
                let left = self.bar.elapsed().mul_f64((1.0 - done) / done);
                place += &format!(", {:#} left", HumanDuration(left));
            }
            if (self.bar.message().as_str(), self.bar.prefix()) != (phase, place.clone()) {
                self.bar.set_message(phase);
                self.bar.set_prefix(place);
            }
        }
        !is_interrupted()
    }
}
