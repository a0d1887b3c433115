//! Records into spans at their catalog prices.

mod snapshot;
mod suspensions;

pub use snapshot::{BillingSnapshot, Overrides, Workspace};
pub use suspensions::{Suspensions, SuspensionsByAccount, Uncharged};
