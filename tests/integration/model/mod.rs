//! A naive model of the rules, which shares no code with the product, and random worlds to try it on.

mod bill;
mod compare;
pub mod customers;
pub mod history;
mod periods;
mod random;
pub mod rules;
mod world;

pub use bill::{Ledger, Line};
pub use compare::{assert_bills_add_up, assert_bills_match};
pub use random::{Random, for_each_seed};
pub use world::{Act, UsageFile, World};
