//! The server's background rounds: the watch, the outbox and the metrics file. No job waits for them.

use std::collections::HashMap;
use std::sync::Arc;
use std::sync::mpsc::{Receiver, RecvTimeoutError, Sender, channel};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use super::setup::{Setup, SharedSetup};
use super::{Launcher, dispatch, metrics, or_log, watch};

const DELIVERY_PERIOD: Duration = Duration::from_secs(1);
/// The time between looks at the state, unless a job ends sooner.
const WATCH_PERIOD: Duration = Duration::from_secs(30);
/// What is still undelivered at a stop goes out after the next start.
const LONGEST_FAREWELL: Duration = Duration::from_secs(2);

pub struct BackgroundTasks {
    job_ended: Sender<()>,
    thread: JoinHandle<()>,
}

impl BackgroundTasks {
    pub fn start(setup: SharedSetup, launcher: Launcher) -> Self {
        let (job_ended, endings) = channel();
        Self { job_ended, thread: thread::spawn(move || make_rounds(&setup, &launcher, &endings)) }
    }

    pub fn job_ended(&self) {
        let _ = self.job_ended.send(());
    }

    pub fn stop(self) {
        drop(self.job_ended);
        let asked = Instant::now();
        while !self.thread.is_finished() && asked.elapsed() < LONGEST_FAREWELL {
            thread::sleep(Duration::from_millis(10));
        }
    }
}

fn make_rounds(shared: &SharedSetup, launcher: &Launcher, endings: &Receiver<()>) {
    let started = Instant::now();
    let mut last_watch = Instant::now();
    let mut has_job_ended = false;
    let mut dispatcher = NoticeDispatcher::default();
    loop {
        let woken = endings.recv_timeout(DELIVERY_PERIOD);
        let setup = shared.get();
        let now = launcher.now();
        has_job_ended |= woken.is_ok();
        let is_watching = woken != Err(RecvTimeoutError::Timeout) || last_watch.elapsed() >= WATCH_PERIOD;
        if is_watching {
            // Being behind is no news while the catch-up after a start is under way.
            if has_job_ended || started.elapsed().as_secs() as i64 >= setup.config.operations.behind_seconds {
                or_log(watch::raise_notices(&setup.config, now));
            }
            or_log(dispatch::collect(&setup.config));
            or_log(metrics::write_file(&setup.config, &setup.jobs, now));
            last_watch = Instant::now();
        }
        // A broken operations database is logged at the watch's pace, and not every second.
        dispatcher.start_deliveries(&setup, is_watching);
        if woken == Err(RecvTimeoutError::Disconnected) {
            dispatcher.finish();
            return;
        }
    }
}

/// Keeps at most one delivery under way for each receiver, so that a slow receiver holds up no other.
#[derive(Default)]
struct NoticeDispatcher {
    deliveries: HashMap<String, JoinHandle<()>>,
}

impl NoticeDispatcher {
    fn start_deliveries(&mut self, setup: &Arc<Setup>, logs_errors: bool) {
        self.deliveries.retain(|_, delivery| !delivery.is_finished());
        for receiver in &setup.config.operations.receivers {
            if self.deliveries.contains_key(&receiver.name) {
                continue;
            }
            let name = receiver.name.clone();
            let receiver = receiver.clone();
            let setup = Arc::clone(setup);
            let delivery = thread::spawn(move || {
                let outcome = dispatch::deliver_to(&setup.config, &receiver);
                if logs_errors {
                    or_log(outcome);
                }
            });
            self.deliveries.insert(name, delivery);
        }
    }

    fn finish(self) {
        for delivery in self.deliveries.into_values() {
            // A thread that panicked has said so already.
            let _ = delivery.join();
        }
    }
}
