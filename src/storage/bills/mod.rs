//! The text of the bills, and the staging of their files.

mod hourly;
mod layout;
mod ordered;
mod rejects;
mod stage;

pub use hourly::HourlyLines;
pub use layout::{BillLayout, DETAIL_HEADER, FLOW_HEADER, push_cell};
pub use ordered::{SPILL_BYTES, WriteSlot, write_in_order};
pub use rejects::write_rejects;
pub use stage::{FileKind, Output, Published, StagingArea, Tally, checksum_of};
