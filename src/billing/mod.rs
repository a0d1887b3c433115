//! The rules of billing. Nothing here touches a file, a database or the clock.

pub mod accounts;
pub mod aggregates;
pub mod journal;
pub mod ledger;
pub mod lines;
pub mod metering;
pub mod prices;
pub mod rating;
pub mod subscriptions;
pub mod usage;
