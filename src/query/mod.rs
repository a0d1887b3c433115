//! Questions about what has been billed, and about what would be.

pub(crate) mod archive;
pub mod audit;
pub mod charges;
pub mod memory;
pub mod quote;
