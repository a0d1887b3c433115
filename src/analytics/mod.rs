//! What is made of the bills: costs, reconciliation, exports and the report.

pub mod costs;
pub mod export;
mod frames;
pub mod reconcile;
pub mod report;
