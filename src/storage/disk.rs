//! Bulk writing that keeps the disk busy while the cores go on formatting.
//!
//! Large files bypass the page cache where the file system allows it. Copying a gigabyte of bills
//! through the cache costs more than making them, and leaves it all for the sync to wait on.

use std::fs::File;
use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};
use std::sync::mpsc::{Receiver, SyncSender, sync_channel};
use std::sync::{Arc, Condvar, Mutex, OnceLock, PoisonError};
use std::thread;

use crate::base::error::IoContext;
use crate::{Error, Result};

/// Direct writes need their memory, offset and length on multiples of the device's sector.
const ALIGNMENT: usize = 4096;
const BLOCK_BYTES: usize = 2 << 20;
/// Below this the cache is quicker than a wait for the device.
const LEAST_DIRECT_BYTES: usize = 128 << 10;
/// Threads that only wait for the device. Each takes whole files, so a file's writes stay in order.
const LANES: usize = 4;
/// How far the cores may run ahead of the device. The state is encoded while it catches up.
const MAX_QUEUED_BLOCKS: usize = 40;
/// A device has a cache too. Emptying it this often leaves little for the final sync to wait on.
const BYTES_PER_FLUSH: usize = 16 << 20;

struct Block {
    bytes: Vec<u8>,
    /// Where the aligned contents begin.
    start: usize,
}

impl Block {
    fn new() -> Self {
        let mut bytes = Vec::<u8>::with_capacity(BLOCK_BYTES + ALIGNMENT);
        let start = bytes.as_ptr().addr().wrapping_neg() % ALIGNMENT;
        bytes.resize(start, 0);
        Self { bytes, start }
    }

    fn contents(&self) -> &[u8] {
        &self.bytes[self.start..]
    }
}

struct Target {
    file: File,
    path: PathBuf,
}

impl Target {
    fn set_direct(&self, is_direct: bool) -> io::Result<()> {
        #[cfg(target_os = "linux")]
        return Ok(rustix::fs::fcntl_setfl(
            &self.file,
            if is_direct { rustix::fs::OFlags::DIRECT } else { rustix::fs::OFlags::empty() },
        )?);
        #[cfg(not(target_os = "linux"))]
        if is_direct { Err(io::ErrorKind::Unsupported.into()) } else { Ok(()) }
    }

    /// Whatever a direct write refuses or leaves goes through the cache, which also reports any real error.
    fn append(&self, mut bytes: &[u8]) -> io::Result<()> {
        if bytes.len() >= LEAST_DIRECT_BYTES && self.set_direct(true).is_ok() {
            match (&self.file).write(&bytes[..bytes.len() - bytes.len() % ALIGNMENT]) {
                Ok(written) => bytes = &bytes[written..],
                Err(error) if matches!(error.kind(), io::ErrorKind::InvalidInput | io::ErrorKind::Interrupted) => {}
                Err(error) => return Err(error),
            }
            self.set_direct(false)?;
        }
        (&self.file).write_all(bytes)
    }
}

enum Job {
    Append(Arc<Target>, Block),
    Flush(Arc<Target>),
    /// Dropping the sender tells that the jobs before it are done.
    Mark(#[expect(dead_code)] SyncSender<()>),
}

#[derive(Default)]
struct Shared {
    spare_blocks: Mutex<Vec<Block>>,
    first_error: Mutex<Option<(PathBuf, io::Error)>>,
    is_flushing: AtomicBool,
    queued_blocks: Mutex<usize>,
    block_written: Condvar,
}

impl Shared {
    fn run(&self, job: Job) {
        let (target, done) = match job {
            Job::Append(target, mut block) => {
                let written = target.append(block.contents());
                block.bytes.truncate(block.start);
                self.spare_blocks.lock().unwrap_or_else(PoisonError::into_inner).push(block);
                *self.queued_blocks.lock().unwrap_or_else(PoisonError::into_inner) -= 1;
                self.block_written.notify_one();
                (target, written)
            }
            Job::Flush(target) => {
                let flushed = target.file.sync_data();
                self.is_flushing.store(false, Ordering::Relaxed);
                (target, flushed)
            }
            Job::Mark(_) => return,
        };
        if let Err(error) = done {
            self.first_error.lock().unwrap_or_else(PoisonError::into_inner).get_or_insert((target.path.clone(), error));
        }
    }
}

/// Writes files in the background. Nothing is known to be written until [`Self::wait`] succeeds.
#[derive(Default)]
pub struct Disk {
    shared: Arc<Shared>,
    /// Started when first needed. `None` if no thread could be had. The last one only flushes.
    lanes: [OnceLock<Option<SyncSender<Job>>>; LANES + 1],
    unflushed_bytes: AtomicUsize,
    files: AtomicUsize,
}

impl Disk {
    pub fn create(&self, path: &Path) -> Result<BulkFile<'_>> {
        self.check()?;
        let target = Arc::new(Target { file: File::create(path).doing("create", path)?, path: path.to_owned() });
        Ok(BulkFile { disk: self, target, lane: self.files.fetch_add(1, Ordering::Relaxed) % LANES, block: None })
    }

    fn send(&self, lane: usize, job: Job) {
        let start = || {
            let (shared, (sender, jobs)): (_, (_, Receiver<Job>)) =
                (self.shared.clone(), sync_channel(MAX_QUEUED_BLOCKS));
            thread::Builder::new()
                .name("disk".into())
                .spawn(move || jobs.into_iter().for_each(|job| shared.run(job)))
                .ok()
                .map(|_| sender)
        };
        match self.lanes[lane].get_or_init(start) {
            Some(sender) => sender.send(job).unwrap_or_else(|unsent| self.shared.run(unsent.0)),
            None => self.shared.run(job),
        }
    }

    /// The first error so far. It stays, so that every writer stops.
    pub fn check(&self) -> Result<()> {
        match &*self.shared.first_error.lock().unwrap_or_else(PoisonError::into_inner) {
            Some((path, error)) => Err(Error::Io {
                action: "write",
                path: path.clone(),
                source: io::Error::new(error.kind(), error.to_string()),
            }),
            None => Ok(()),
        }
    }

    /// Returns once every finished file has been written, though not yet synced.
    pub fn wait(&self) -> Result<()> {
        let (mark, passed) = sync_channel(0);
        (0..=LANES)
            .filter(|&lane| self.lanes[lane].get().is_some())
            .for_each(|lane| self.send(lane, Job::Mark(mark.clone())));
        drop(mark);
        let _ = passed.recv();
        self.check()
    }
}

impl Drop for Disk {
    /// A run that has failed must not go on writing while the next one starts.
    fn drop(&mut self) {
        let _ = self.wait();
    }
}

/// A file that is written once, from start to end.
pub struct BulkFile<'a> {
    disk: &'a Disk,
    target: Arc<Target>,
    lane: usize,
    block: Option<Block>,
}

impl BulkFile<'_> {
    pub fn write(&mut self, mut bytes: &[u8]) {
        while !bytes.is_empty() {
            let spare = || {
                self.disk
                    .shared
                    .spare_blocks
                    .lock()
                    .unwrap_or_else(PoisonError::into_inner)
                    .pop()
                    .unwrap_or_else(Block::new)
            };
            let block = self.block.get_or_insert_with(spare);
            let (now, later) = bytes.split_at(bytes.len().min(BLOCK_BYTES - block.contents().len()));
            block.bytes.extend_from_slice(now);
            bytes = later;
            if block.contents().len() == BLOCK_BYTES {
                self.send_block();
            }
        }
    }

    fn send_block(&mut self) {
        if let Some(block) = self.block.take() {
            let Disk { unflushed_bytes, shared, .. } = self.disk;
            let queued = shared.queued_blocks.lock().unwrap_or_else(PoisonError::into_inner);
            let is_full = |queued: &mut usize| *queued >= MAX_QUEUED_BLOCKS;
            *shared.block_written.wait_while(queued, is_full).unwrap_or_else(PoisonError::into_inner) += 1;
            let unflushed = unflushed_bytes.fetch_add(block.contents().len(), Ordering::Relaxed);
            self.disk.send(self.lane, Job::Append(self.target.clone(), block));
            if unflushed >= BYTES_PER_FLUSH && !shared.is_flushing.swap(true, Ordering::Relaxed) {
                unflushed_bytes.store(0, Ordering::Relaxed);
                self.disk.send(LANES, Job::Flush(self.target.clone()));
            }
        }
    }

    pub fn finish(mut self) {
        self.send_block();
    }
}
