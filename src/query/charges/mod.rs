//! What has been billed, read back from one state or from all its shards.

mod charge;
mod labels;
mod month;
mod orders;
mod published;
mod totals;

pub use charge::{Charge, Charges, Flow, Subject, Valuation};
pub use labels::{Labels, Place, parse_tags};
pub use month::is_deleted_at;
pub use published::FlowRow;
