//! How a long job tells its caller what it is doing.

use std::io;

/// Every method may be called from any thread, and does nothing by default.
pub trait Observer: Sync {
    /// A phase of `total` units begins.
    fn begin(&self, _phase: &str, _total: u64) {}

    fn advance(&self, _units: u64) {}

    fn warn(&self, _message: &str) {}

    /// Called before each step that changes the disk. An error fails that step, which is how the
    /// commit protocol is tested.
    fn step(&self, _name: &'static str) -> io::Result<()> {
        Ok(())
    }
}

/// Observes nothing.
pub struct Silent;

impl Observer for Silent {}
