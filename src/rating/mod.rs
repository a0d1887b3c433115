//! Timelines and prices into spans, lines and detail rows.

mod amendments;
mod detail;
mod lines;
mod listing;
mod prices;
mod span;
mod stops;
mod sums;
mod view;

pub use amendments::{Amendments, Replacement};
pub use detail::{DetailRow, add_detail_rows, merge_detail_rows};
pub use lines::{ChargeType, Line, difference};
pub use listing::{Basis, Listing, ListingId};
pub use prices::{CatalogId, Prices, special_products};
pub use span::{Span, Special, spans_by_account};
pub use stops::{Stops, StopsByAccount, Uncharged};
pub use sums::HourlySums;
pub use view::{Overrides, View, Workspace};
