//! The server's background rounds: the watch, the outbox and the metrics file. No job waits for them.

use std::collections::HashMap;
use std::sync::mpsc::{Receiver, RecvTimeoutError, Sender, channel};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use super::setup::SharedSetup;
use super::{Launcher, dispatch, metrics, or_log, watch};

const DELIVERY_PERIOD: Duration = Duration::from_secs(1);
/// Between looks at the state, unless a job ends sooner.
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
    let (started, mut watched, mut has_run) = (Instant::now(), Instant::now(), false);
    let mut couriers: HashMap<String, JoinHandle<_>> = HashMap::new();
    loop {
        let (woken, setup, now) = (endings.recv_timeout(DELIVERY_PERIOD), shared.get(), launcher.now());
        let is_watching = woken != Err(RecvTimeoutError::Timeout) || watched.elapsed() >= WATCH_PERIOD;
        has_run |= woken.is_ok();
        if is_watching {
            // Being behind is no news while the catch-up after a start is under way.
            if has_run || started.elapsed().as_secs() as i64 >= setup.config.operations.behind_seconds {
                or_log(watch::raise_notices(&setup.config, now));
            }
            or_log(dispatch::collect(&setup.config));
            or_log(metrics::write_file(&setup.config, &setup.jobs, now));
            watched = Instant::now();
        }
        couriers.retain(|_, dispatch| !dispatch.is_finished());
        for receiver in &setup.config.operations.receivers {
            let (setup, own) = (setup.clone(), receiver.clone());
            let deliver = move || dispatch::deliver_to(&setup.config, &own).err().filter(|_| is_watching);
            // A broken logbook is logged at the watch's pace, and not every second.
            let start = || thread::spawn(move || deliver().map(|error| tracing::error!("{error}")));
            couriers.entry(receiver.name.clone()).or_insert_with(start);
        }
        if woken == Err(RecvTimeoutError::Disconnected) {
            return couriers.into_values().for_each(|dispatch| drop(dispatch.join()));
        }
    }
}
