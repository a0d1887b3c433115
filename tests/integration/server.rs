//! `hourbill serve`, running in a project.

use std::fs::File;
use std::os::unix::process::CommandExt;
use std::process::Child;
use std::time::{Duration, Instant};

use rustix::process::{Pid, Signal, kill_process_group};
use serde_json::Value;

use crate::support::Project;

pub const EVERY_SECOND: &str = "schedule: '* * * * * *'\nrun: settle\n";
pub const SECRET: &str = "correct-horse";

pub struct Server<'a> {
    project: &'a Project,
    process: Child,
}

impl<'a> Server<'a> {
    pub fn start(project: &'a Project, now: &str) -> Self {
        let mut command = project.command(&format!("serve --log-format json --now '{now}'"));
        command.env("TEST_SECRET", SECRET).process_group(0).stderr(File::create(project.path("log")).unwrap());
        let server = Self { project, process: command.spawn().unwrap() };
        server.wait_until(|| !server.events("job in force").is_empty());
        server
    }

    /// The log's events whose message starts so.
    pub fn events(&self, message: &str) -> Vec<Value> {
        let log = self.project.read("log");
        let lines = log.split_inclusive('\n').filter(|line| line.ends_with('\n'));
        let events = lines.map(|line| serde_json::from_str::<Value>(line).expect(line));
        events.filter(|event| event["message"].as_str().unwrap().starts_with(message)).collect()
    }

    #[track_caller]
    pub fn wait_until(&self, holds: impl Fn() -> bool) {
        let started = Instant::now();
        while !holds() {
            assert!(started.elapsed() < Duration::from_secs(90), "gave up waiting:\n{}", self.project.read("log"));
            std::thread::sleep(Duration::from_millis(10));
        }
    }

    /// Waits until a job that starts from now on has ended.
    #[track_caller]
    pub fn wait_for_a_whole_job(&self) {
        let started = self.events("job started").len();
        self.wait_until(|| self.events("job ended").len() > started);
    }

    /// Signals its whole group, as a terminal does, and returns its exit code.
    pub fn stop(&mut self, signal: Signal) -> Option<i32> {
        kill_process_group(Pid::from_child(&self.process), signal).unwrap();
        self.process.wait().unwrap().code()
    }
}

impl Drop for Server<'_> {
    fn drop(&mut self) {
        let _ = (self.process.kill(), self.process.wait());
    }
}
