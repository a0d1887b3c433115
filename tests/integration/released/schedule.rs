//! `hourbill::schedule`.

use std::fmt::Debug;
use std::path::PathBuf;

use hourbill::Result;
use hourbill::calendar::Timestamp;
use hourbill::config::{CommandCheck, Config};
use hourbill::schedule::{self, JobStanding, LastResult, Launcher, ReceiverStanding, Standing};
use serde::Serialize;

const _: fn(&Config, &str, &Launcher) -> Result<u8> = schedule::run_job;
const _: fn(&Config, Timestamp) -> Vec<(String, Option<String>)> = schedule::send_test_notice;
const _: fn(Config, &Launcher) -> Result<()> = schedule::serve;
const _: fn(&Config, CommandCheck, Timestamp) -> Result<Standing> = schedule::standing;

has_fields!(JobStanding {
    name: String,
    schedule: Option<String>,
    next: Option<String>,
    last: Option<LastResult>,
    fault: Option<String>,
});
implements!(JobStanding: Clone, Debug, Send, Serialize, Sync);

has_fields!(LastResult {
    started: String,
    result: &'static str,
    exit_code: Option<i32>,
    milliseconds: u64,
    message: String,
});
implements!(LastResult: Clone, Debug, Send, Serialize, Sync);

has_fields!(Launcher { binary: PathBuf, check: CommandCheck, options: Vec<String>, clock_shift_seconds: i64 });
implements!(Launcher: Clone, Debug, Send, Sync);
const _: fn(PathBuf, CommandCheck) -> Launcher = Launcher::new;

has_fields!(ReceiverStanding { name: String, waiting: u32, fault: Option<String> });
implements!(ReceiverStanding: Clone, Debug, Send, Serialize, Sync);

has_fields!(Standing { jobs: Vec<JobStanding>, receivers: Vec<ReceiverStanding> });
implements!(Standing: Clone, Debug, Send, Serialize, Sync);
