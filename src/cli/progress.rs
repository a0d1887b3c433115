use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};

use crate::Observer;

/// A bar on standard error, if that is a terminal.
pub struct Progress {
    bar: ProgressBar,
}

impl Progress {
    pub fn new() -> Self {
        let style = ProgressStyle::with_template("{msg:20} {wide_bar} {percent:>3}% {elapsed}")
            .unwrap_or_else(|_| ProgressStyle::default_bar());
        Self { bar: ProgressBar::new(1).with_style(style).with_finish(ProgressFinish::AndClear) }
    }

    pub fn clear(&self) {
        self.bar.finish_and_clear();
    }
}

impl Observer for Progress {
    fn begin(&self, phase: &str, total: u64) {
        self.bar.update(|bar| {
            bar.set_pos(0);
            bar.set_len(total.max(1));
        });
        self.bar.set_message(phase.to_owned());
    }

    fn advance(&self, units: u64) {
        self.bar.inc(units);
    }

    fn warn(&self, message: &str) {
        self.bar.suspend(|| super::print::note(&format!("warning: {message}")));
    }
}
