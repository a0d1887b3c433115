//! What every other module builds on: money, the calendar, errors, wording, progress and notices.

pub mod calendar;
pub mod encoding;
pub mod error;
pub mod money;
pub mod notice;
pub mod progress;
pub mod text;
