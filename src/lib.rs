//! Hourly metering and settlement: usage files in, exact flow and detailed bills out.
//!
//! Bills are a pure function of the stored records and the catalogs in force. A run publishes the
//! difference between that function and what is published already.
//!
//! Everything starts from a [`config::Config`].
//!
//! | To | Call |
//! |---|---|
//! | Rate usage in memory | [`rate`] |
//! | Settle a project's folders | [`settlement::settle`], [`settlement::backfill`] |
//! | Look at what was billed | [`audit`], [`costs::Analyst`], [`report::write`] |
//! | Hand it on, or compare it | [`export::export`], [`reconcile::reconcile`] |

#![forbid(unsafe_code)]
#![deny(clippy::float_arithmetic)]

mod accounts;
pub mod audit;
mod bills;
pub mod calendar;
mod charges;
pub mod cli;
pub mod config;
pub mod costs;
mod disk;
mod durable;
mod encoding;
mod error;
pub mod export;
mod frames;
mod ingest;
mod journal;
mod memory;
pub mod money;
pub mod notice;
mod observer;
pub mod partition;
mod prepaid;
pub mod quote;
mod rating;
pub mod reconcile;
mod record;
pub mod report;
pub mod reshard;
pub mod schedule;
pub mod settlement;
mod store;
mod text;
mod timeline;

pub use error::{Error, Result};
pub use memory::{Line, Rating, rate};
pub use observer::{Observer, Silent};
