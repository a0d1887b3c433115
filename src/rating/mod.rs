//! Timelines and prices into spans, lines and detail rows.

mod detail;
mod lines;
mod prices;
mod view;

pub use detail::{DetailRow, add_detail_rows, merge_detail_rows};
pub use lines::{ChargeType, Line, difference};
pub use prices::{CatalogId, ListingId, Prices};
pub use view::{Amendments, Replacement, Span, View, Workspace};
