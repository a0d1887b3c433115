//! Questions about what has been published: where things stand, is it intact, and why this charge.

mod digest;
mod explain;
mod explanation;
mod recompute;
pub(crate) mod replay;
mod status;
mod verify;

pub use explain::explain;
pub use explanation::{
    ExplainedCorrection, ExplainedLine, ExplainedOrder, ExplainedRecord, ExplainedSpan, Explanation, Question,
};
pub use status::{Status, dismiss_rejects, status};
pub use verify::{Fault, FaultKind, Verification, verify};
