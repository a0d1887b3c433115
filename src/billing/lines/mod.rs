//! Spans, the flow lines that they are cut into, and the detail rows that sum those.

mod detail;
mod line;
mod span;
mod sums;
mod table;

pub use detail::{DetailRow, add_detail_rows, merge_detail_rows};
pub use line::{ChargeType, Line, difference};
pub use span::{Rank, SingleLine, Span, spans_by_account};
pub use sums::HourlySums;
pub use table::SpanTable;
