//! One file written by many threads, in an order that does not depend on them.

use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Condvar, Mutex, MutexGuard, PoisonError};

use rayon::prelude::*;

use super::Output;
use crate::Result;

/// How much text is written at a time. It stays in cache for the checksum and the copy.
pub const SPILL_BYTES: usize = 1 << 18;

struct Queue<'a, 'o> {
    output: Mutex<&'a mut Output<'o>>,
    /// The piece whose turn it is. It changes only while `output` is locked.
    current: AtomicUsize,
    turn_passed: Condvar,
}

/// A piece's place in the file. Dropping it passes the turn on, even if the piece failed or panicked.
pub struct WriteSlot<'q, 'a, 'o> {
    pub piece: usize,
    queue: &'q Queue<'a, 'o>,
}

impl<'q, 'a, 'o> WriteSlot<'q, 'a, 'o> {
    #[inline]
    fn has_come(&self) -> bool {
        self.queue.current.load(Ordering::Relaxed) == self.piece
    }

    fn wait(&self) -> MutexGuard<'q, &'a mut Output<'o>> {
        let output = self.queue.output.lock().unwrap_or_else(PoisonError::into_inner);
        self.queue.turn_passed.wait_while(output, |_| !self.has_come()).unwrap_or_else(PoisonError::into_inner)
    }

    fn write(&self, buffer: &mut Vec<u8>) {
        self.wait().write(buffer);
        buffer.clear();
    }

    /// Writes the piece's text so far, if there is enough of it and the earlier pieces are done.
    #[inline]
    pub fn spill(&self, buffer: &mut Vec<u8>) {
        if buffer.len() >= SPILL_BYTES && self.has_come() {
            self.write(buffer);
        }
    }
}

impl Drop for WriteSlot<'_, '_, '_> {
    fn drop(&mut self) {
        let _locked = self.wait();
        self.queue.current.store(self.piece + 1, Ordering::Relaxed);
        self.queue.turn_passed.notify_all();
    }
}

/// Renders pieces `0..count` in parallel and writes them in order, holding one piece per thread.
///
/// `render` must not wait on rayon: a thread that waits for its turn relies on the earlier pieces
/// being in other threads' hands.
pub fn write_in_order<T: Send>(
    output: &mut Output,
    count: usize,
    render: impl Fn(&WriteSlot, &mut Vec<u8>) -> Result<T> + Sync,
) -> Result<Vec<T>> {
    let queue = Queue { output: Mutex::new(output), current: AtomicUsize::new(0), turn_passed: Condvar::new() };
    let (next, results) = (AtomicUsize::new(0), Mutex::new(Vec::new()));
    (0..rayon::current_num_threads().min(count)).into_par_iter().with_max_len(1).try_for_each(|_| -> Result<()> {
        let mut buffer = Vec::new();
        loop {
            let piece = next.fetch_add(1, Ordering::Relaxed);
            if piece >= count {
                return Ok(());
            }
            let slot = WriteSlot { piece, queue: &queue };
            let rendered = render(&slot, &mut buffer)?;
            slot.write(&mut buffer);
            // The turn is still held, which keeps the results in order.
            results.lock().unwrap_or_else(PoisonError::into_inner).push(rendered);
        }
    })?;
    Ok(results.into_inner().unwrap_or_else(PoisonError::into_inner))
}
