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
// Without the engine, only their own tests call most of the rules.
#![cfg_attr(not(feature = "engine"), allow(dead_code, unused_imports))]

mod base;
mod billing;
pub mod config;

#[cfg(feature = "engine")]
mod analytics;
#[cfg(feature = "engine")]
pub mod cli;
#[cfg(feature = "engine")]
mod ingest;
#[cfg(feature = "engine")]
mod query;
#[cfg(feature = "engine")]
pub mod service;
#[cfg(feature = "engine")]
pub mod settlement;
#[cfg(feature = "engine")]
mod storage;

pub use base::error::{Error, Result};
pub use base::progress::{Observer, Silent};
pub use base::{calendar, money, notice};
#[cfg(feature = "engine")]
pub use {
    analytics::{costs, export, reconcile, report},
    query::memory::{Line, Rating, rate},
    query::{audit, quote},
    service as schedule,
    settlement::{partition, reshard},
};
