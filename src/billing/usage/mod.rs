//! Usage records in memory: what every input shape becomes, and what the state stores.

mod amendments;
mod batch;
mod details;
mod group;
mod kind;
mod products;
mod readings;
mod record;
pub mod timeline;

pub use amendments::{Amendments, Replacement};
pub use batch::{Batch, Label, Refusal, Resource, TextRef, account_of, ids_of, take_while_sorted};
pub use details::{OrderTerms, PackedDetails};
pub use group::group;
pub use kind::Kind;
pub use products::{ProductId, Products};
pub use readings::{PackId, RunFinder, RunReader, RunWriter, SampleRun};
pub use record::{Configuration, FileId, Origin, Record};
