//! The text of the bills, and the staging of their files.

mod hourly;
mod layout;
mod ordered;
mod rejects;
mod stage;

pub use hourly::HourlyLines;
pub use layout::{DETAIL_HEADER, FLOW_HEADER, Layout, push_cell};
pub use ordered::{SPILL_BYTES, Turn, write_in_order};
pub use rejects::write_rejects;
pub use stage::{FileKind, Output, Published, Stage, Tally, checksum_of};
