//! Questions about what has been billed, and about what would be.

pub mod audit;
pub mod charges;
pub mod memory;
pub mod quote;
