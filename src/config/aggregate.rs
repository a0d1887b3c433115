//! How readings that change all the time become one billed quantity.

use serde::{Deserialize, Serialize};

/// The names are stored.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Aggregate {
    /// Each reading is billed for the seconds that it lasts.
    Average,
    /// The highest reading is billed for all the seconds that had one.
    Max,
}
