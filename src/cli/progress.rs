use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};

use crate::Observer;

/// A bar on standard error, if that is a terminal.
pub struct Progress(ProgressBar);

impl Progress {
    pub fn new() -> Self {
        let style = ProgressStyle::with_template("{msg:20} {wide_bar} {percent:>3}% {elapsed}")
            .unwrap_or_else(|_| ProgressStyle::default_bar());
        Self(ProgressBar::new(1).with_style(style).with_finish(ProgressFinish::AndClear))
    }

    pub fn clear(&self) {
        self.0.finish_and_clear();
    }
}

impl Observer for Progress {
    fn begin(&self, phase: &str, total: u64) {
        self.0.update(|bar| {
            bar.set_pos(0);
            bar.set_len(total.max(1));
        });
        self.0.set_message(phase.to_owned());
    }

    fn advance(&self, units: u64) {
        self.0.inc(units);
    }

    fn warn(&self, message: &str) {
        self.0.suspend(|| super::print::note(&format!("warning: {message}")));
    }
}
