//! What is kept on disk: the state, the bills, and the syncs that make both last.

pub mod bills;
pub mod disk;
pub mod durable;
pub mod state;
