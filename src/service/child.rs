//! One attempt at a job, and the signals that ask for a stop.

use std::collections::VecDeque;
use std::io::{self, BufRead, BufReader, PipeReader, Read, Seek, Write};
use std::os::unix::process::CommandExt;
use std::process::{Command, ExitStatus, Stdio};
use std::time::Instant;

use tokio::signal::unix::{Signal, SignalKind, signal};
use tokio::task::JoinHandle;
use tracing::{info, warn};

use super::Launcher;
use crate::base::calendar::Timestamp;
use crate::base::text::printable;
use crate::config::{Config, Job};
use crate::storage::state::JobResult;
use crate::{Error, Result};

const KEPT_LINES: usize = 12;
const MAX_LINE_BYTES: u64 = 4096;

/// SIGTERM and Ctrl-C.
pub struct Stop {
    terminate: Signal,
    interrupt: Signal,
    pub is_requested: bool,
}

impl Stop {
    /// Runs `work` with the signals caught.
    pub fn during<T>(work: impl AsyncFnOnce(Self) -> Result<T>) -> Result<T> {
        let failed = |error: io::Error| Error::Refused(format!("cannot start the scheduler: {error}"));
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build().map_err(failed)?;
        runtime.block_on(async {
            let terminate = signal(SignalKind::terminate()).map_err(failed)?;
            let interrupt = signal(SignalKind::interrupt()).map_err(failed)?;
            work(Self { terminate, interrupt, is_requested: false }).await
        })
    }

    pub async fn next_request(&mut self) {
        tokio::select! {
            _ = self.terminate.recv() => {}
            _ = self.interrupt.recv() => {}
        }
        self.is_requested = true;
    }
}

pub struct Attempt<'a> {
    pub launcher: &'a Launcher,
    pub config: &'a Config,
    pub job: &'a Job,
    /// The time that its placeholders refer to.
    pub time: Timestamp,
    /// Its results go to the log, and not to standard output.
    pub logs_results: bool,
}

impl Attempt<'_> {
    pub async fn run(&self, stop: &mut Stop) -> JobResult {
        let started = self.launcher.now();
        let timer = Instant::now();
        let job = &self.job.name;
        let arguments = self.job.arguments(self.time, self.config.zone);
        info!(job, command = arguments.join(" "), "job started");
        let (exit_code, message) = match self.wait_for(arguments, stop).await {
            Ok((status, said)) if status.code().is_some() => (status.code(), said),
            Ok((status, said)) => (None, format!("{said}\nit was killed by {status}").trim().to_owned()),
            Err(error) => (None, format!("cannot run {}: {error}", self.launcher.binary.display())),
        };
        let milliseconds = timer.elapsed().as_millis() as u64;
        info!(job, exit_code, milliseconds, "job ended");
        JobResult { started, milliseconds, exit_code, message }
    }

    async fn wait_for(&self, arguments: Vec<String>, stop: &mut Stop) -> io::Result<(ExitStatus, String)> {
        let (results, result_end) = io::pipe()?;
        let (problems, problem_end) = io::pipe()?;
        let mut command = self.command(arguments)?;
        if self.logs_results {
            command.stdout(result_end);
        } else {
            // With its end closed, the relay of results stops at once.
            drop(result_end);
            command.stdout(Stdio::inherit());
        }
        command.stderr(problem_end);
        let mut child = tokio::process::Command::from(command).spawn()?;
        let relays = [self.start_relay(results, Stream::Results), self.start_relay(problems, Stream::Problems)];
        let status = loop {
            let was_requested = stop.is_requested;
            tokio::select! {
                status = child.wait() => break status?,
                () = stop.next_request() => {
                    if was_requested {
                        child.start_kill()?;
                    } else {
                        info!(job = self.job.name, "stopping once the job has ended; ask again to kill it");
                    }
                }
            }
        };
        let mut said = Vec::new();
        for relay in relays {
            said.extend(relay.await.unwrap_or_default());
        }
        Ok((status, said.join("\n")))
    }

    fn start_relay(&self, pipe: PipeReader, stream: Stream) -> JoinHandle<VecDeque<String>> {
        let job = self.job.name.clone();
        tokio::task::spawn_blocking(move || relay(pipe, &job, stream))
    }

    fn command(&self, arguments: Vec<String>) -> io::Result<Command> {
        // It gets the config that is in force, which the file may no longer be.
        let mut config = tempfile::tempfile().or_else(|_| tempfile::tempfile_in(&self.config.state_dir))?;
        config.write_all(self.config.text.as_bytes())?;
        config.rewind()?;
        let path = std::path::absolute(&self.config.path)?;
        let mut command = Command::new(&self.launcher.binary);
        // In a group of its own, Ctrl-C does not reach it.
        command.process_group(0).stdin(config).current_dir(path.parent().unwrap_or(&path));
        command.arg("--scheduled").arg("--config").arg(path.file_name().unwrap_or_default());
        if self.launcher.clock_shift_seconds != 0 {
            command.args(["--now", &self.config.zone.format(self.launcher.now())]);
        }
        command.args(&self.launcher.options).args(arguments);
        Ok(command)
    }
}

/// A job's standard output or standard error.
#[derive(Clone, Copy)]
enum Stream {
    Results,
    Problems,
}

/// Logs what a job says, and returns the end of it.
fn relay(pipe: impl Read, job: &str, stream: Stream) -> VecDeque<String> {
    let mut pipe = BufReader::new(pipe);
    let mut line = Vec::new();
    let mut kept = VecDeque::new();
    while pipe.by_ref().take(MAX_LINE_BYTES).read_until(b'\n', &mut line).is_ok_and(|read| read > 0) {
        let text = printable(String::from_utf8_lossy(&line).trim_end().chars());
        match stream {
            Stream::Results => info!(job, "{text}"),
            Stream::Problems => warn!(job, "{text}"),
        }
        kept.push_back(text);
        if kept.len() > KEPT_LINES {
            kept.pop_front();
        }
        line.clear();
    }
    kept
}
