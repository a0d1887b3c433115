//! One file written by many threads, in an order that does not depend on them.

use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Condvar, Mutex, PoisonError};

use rayon::prelude::*;

use super::Output;
use crate::Result;

/// Renders pieces `0..count` in parallel and writes them in order, holding one piece per thread.
///
/// `render` must not wait on rayon: a thread that waits for its turn relies on the earlier pieces
/// being in other threads' hands.
pub fn write_in_order<T: Send>(
    output: &mut Output,
    count: usize,
    render: impl Fn(usize, &mut Vec<u8>) -> Result<T> + Sync,
) -> Result<Vec<T>> {
    /// Passes the turn on, even if its piece failed or panicked.
    struct Turn<'a, S>(usize, &'a Mutex<(usize, S)>, &'a Condvar);

    impl<S> Turn<'_, S> {
        fn wait(&self) -> std::sync::MutexGuard<'_, (usize, S)> {
            let shared = self.1.lock().unwrap_or_else(PoisonError::into_inner);
            self.2.wait_while(shared, |shared| shared.0 != self.0).unwrap_or_else(PoisonError::into_inner)
        }
    }

    impl<S> Drop for Turn<'_, S> {
        fn drop(&mut self) {
            self.wait().0 += 1;
            self.2.notify_all();
        }
    }

    let (next, shared, turn_passed) = (AtomicUsize::new(0), Mutex::new((0, (output, Vec::new()))), Condvar::new());
    (0..rayon::current_num_threads().min(count))
        .into_par_iter()
        .with_max_len(1)
        .try_for_each(|_| {
            let mut buffer = Vec::new();
            loop {
                let index = next.fetch_add(1, Ordering::Relaxed);
                if index >= count {
                    return Ok(());
                }
                let turn = Turn(index, &shared, &turn_passed);
                buffer.clear();
                let rendered = render(index, &mut buffer)?;
                let (output, results) = &mut turn.wait().1;
                output.write(&buffer);

                results.push(rendered);
            }
        })
        .map(|()| shared.into_inner().unwrap_or_else(PoisonError::into_inner).1.1)
}
