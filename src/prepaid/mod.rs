//! Orders into lines: purchases, renewals, changes and refunds.
//!
//! The desk judges an account's orders in order of time. Whether it accepts one never depends on
//! money or on volumes, so it can go through them once to tell metering what is covered, and again
//! to price them.

mod change;
mod dates;
mod desk;
mod line;
mod options;
mod pricing;
mod purchase;
mod refund;
mod subscription;
mod wallet;

pub use desk::{Desk, Order, PackUses};
pub use line::{OrderCharge, OrderLine};
pub use subscription::{Contracts, Holding};
pub use wallet::Due;
