//! Questions about what has been published: where things stand, is it intact, and why this charge.

mod digest;
mod explain;
mod replay;
mod status;
mod verify;

pub use explain::{ExplainedCorrection, ExplainedLine, ExplainedRecord, ExplainedSpan, Explanation, Question, explain};
pub use status::{Status, dismiss_rejects, status};
pub use verify::{Fault, FaultKind, Verification, verify};
