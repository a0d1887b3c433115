//! Running unattended: jobs, the delivery of notices, and monitoring.
//!
//! A job is a child process of the same binary. Its memory goes back to the system when it ends,
//! and whatever becomes of it, the server lives to say so.

mod agenda;
mod background;
mod child;
mod dispatch;
mod email;
mod listener;
mod metrics;
mod once;
mod results;
mod server;
mod setup;
mod standing;
mod watch;
mod webhook;

use std::path::PathBuf;

pub(crate) use dispatch::raise;
pub use dispatch::send_test_notice;
pub use once::run_job;
pub use server::serve;
pub use standing::{JobStanding, LastResult, ReceiverStanding, Standing, standing};

use crate::base::calendar::Timestamp;
use crate::config::CommandCheck;

/// How jobs are started.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Launcher {
    /// The `hourbill` binary.
    pub binary: PathBuf,
    pub check: CommandCheck,
    /// Options that every job gets.
    pub options: Vec<String>,
    /// How far the billing clock is ahead of the system's.
    pub clock_shift_seconds: i64,
}

impl Launcher {
    pub fn new(binary: PathBuf, check: CommandCheck) -> Self {
        Self { binary, check, options: Vec::new(), clock_shift_seconds: 0 }
    }

    fn now(&self) -> Timestamp {
        system_time() + self.clock_shift_seconds
    }
}

fn system_time() -> Timestamp {
    chrono::Utc::now().timestamp()
}

/// Logs a failure that must not stop the rest.
fn or_log<T>(result: crate::Result<T>) -> Option<T> {
    result.inspect_err(|error| tracing::error!("{error}")).ok()
}
