//! What `serve` and `job` share: the log, and how jobs are checked and started.

use std::io;
use std::path::Path;

use clap::{Args, Parser, ValueEnum};

use super::{Cli, Command, Common, Session};
use crate::Result;
use crate::base::error::IoContext;
use crate::config::Config;
use crate::service::Launcher;

#[derive(Clone, Copy, ValueEnum)]
enum Format {
    Text,
    Json,
}

#[derive(Args)]
pub struct Log {
    /// The form of the log, which goes to standard error [default: text, or json with --json]
    #[arg(long, value_name = "FORMAT")]
    log_format: Option<Format>,
    /// The least severe level to log: error, warn or info [default: info for serve, warn for job]
    #[arg(long, value_name = "LEVEL")]
    log_level: Option<tracing::Level>,
}

impl Log {
    pub(super) fn start(&self, session: &Session, usual_level: tracing::Level) {
        use tracing_subscriber::filter::Targets;
        use tracing_subscriber::prelude::*;
        let layer =
            tracing_subscriber::fmt::layer().with_writer(io::stderr).with_target(false).log_internal_errors(false);
        let layer = match self.log_format.unwrap_or(if session.json { Format::Json } else { Format::Text }) {
            Format::Text => layer.boxed(),
            Format::Json => layer.json().flatten_event(true).boxed(),
        };
        // Only our own events, since a library's could hold a secret.
        let our_events = Targets::new().with_target("hourbill", self.log_level.unwrap_or(usual_level));
        let _ = tracing::subscriber::set_global_default(tracing_subscriber::registry().with(layer).with(our_events));
    }
}

pub(super) fn check_command(arguments: &[String]) -> Result<(), String> {
    let first = arguments.first().map_or("", String::as_str);
    if first == "hourbill" || first.starts_with('-') {
        return Err("`run` starts with the command's name, such as `settle`".into());
    }
    if arguments.iter().any(|word| word == "--config" || word.starts_with("--config=")) {
        return Err("a job uses the config that it belongs to, so `--config` is not allowed".into());
    }
    match Cli::try_parse_from(["hourbill".to_owned()].iter().chain(arguments)) {
        Ok(Cli {
            command: Command::Init(_) | Command::Serve(_) | Command::Job(_) | Command::DecodeTable { .. },
            ..
        }) => Err(format!("`{first}` cannot be run as a job")),
        Ok(_) => Ok(()),
        Err(error) if !error.use_stderr() => Err("`run` needs a command, such as `settle`".into()),
        Err(error) => {
            let text = error.to_string();
            let lines = text
                .lines()
                .map(str::trim)
                .take_while(|line| !line.starts_with("Usage:") && !line.starts_with("For more"));
            Err(Vec::from_iter(lines.filter(|line| !line.is_empty())).join(" ").replacen("error: ", "", 1))
        }
    }
}

pub(super) fn launcher(common: &Common, session: &Session) -> Result<Launcher> {
    let mut launcher = Launcher::new(std::env::current_exe().doing("find", Path::new("this program"))?, check_command);
    if common.now.is_some() {
        launcher.clock_shift_seconds = session.options.now - chrono::Utc::now().timestamp();
    }
    if common.strict {
        launcher.options.push("--strict".to_owned());
    }
    launcher.options.extend(common.threads.map(|threads| format!("--threads={threads}")));
    launcher.options.extend(common.shard.map(|shard| format!("--shard={shard}")));
    Ok(launcher)
}

/// The start of a job's own process. It ends with its parent, and gets its config on standard input.
pub(super) fn scheduled_config(path: &Path) -> Result<Config> {
    #[cfg(target_os = "linux")]
    let _ = rustix::process::set_parent_process_death_signal(Some(rustix::process::Signal::KILL));
    Config::from_yaml(path, &io::read_to_string(io::stdin()).doing("read", path)?)
}
