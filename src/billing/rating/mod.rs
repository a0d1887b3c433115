//! The rating pipeline: one account's pay-per-use lines, going forward in time.
//!
//! [`Pipeline::advance`] gives the order of the stages. Usage that has no rule leaves the first stage as lines.

mod adjustments;
mod entitlements;
mod metered;
mod pricing;
mod round_off;
mod scopes;
mod state;
#[cfg(test)]
pub(crate) mod testing;

pub use round_off::{CarriedRoundOff, RoundOffBalance, round_off_of};
pub use scopes::Scopes;
use state::WorkingState;
pub use state::{AwaitedName, EndedLife, RatingState};

use crate::Result;
use crate::base::calendar::{Period, Timestamp};
use crate::base::notice::PendingNotice;
use crate::billing::lines::SpanTable;
use crate::billing::metering::{BillingSnapshot, UsageMeter};
use crate::billing::subscriptions::{Contracts, Holding, PackUses};
use crate::billing::usage::timeline::Finding;
use crate::billing::usage::{ProductId, Record, Refusal, Resource};

/// What the pipeline rates, and by what.
#[derive(Clone, Copy)]
pub struct Inputs<'p, 'r> {
    /// It must price all time, so that what comes after a window can be seen.
    pub snapshot: &'p BillingSnapshot<'p>,
    /// Those of one account, in order. The stages name each by its place here.
    pub resources: &'p [Resource<'r>],
    /// The subscriptions after every known order, and what they held when.
    pub contracts: &'p Contracts,
    pub holdings: &'p [Holding],
    pub scopes: &'p Scopes,
}

/// What rating notices besides the lines.
#[derive(Default)]
pub struct Remarks<'r> {
    pub findings: Vec<(Resource<'r>, Vec<Finding>)>,
    pub refusals: Vec<Refusal<'r>>,
    pub notices: Vec<PendingNotice>,
    pub overlaps: u64,
}

impl Remarks<'_> {
    pub fn absorb(&mut self, mut other: Self) {
        self.findings.append(&mut other.findings);
        self.refusals.append(&mut other.refusals);
        self.notices.append(&mut other.notices);
        self.overlaps += other.overlaps;
    }
}

pub struct Pipeline<'p, 'r> {
    inputs: Inputs<'p, 'r>,
    state: WorkingState,
    meter: UsageMeter,
    pub remarks: Remarks<'r>,
}

impl<'p, 'r> Pipeline<'p, 'r> {
    /// `state` is where the account stands at the start of the first window.
    pub fn new(inputs: Inputs<'p, 'r>, state: RatingState) -> Self {
        let state = WorkingState::new(state, inputs.resources);
        Self { inputs, state, meter: UsageMeter::default(), remarks: Remarks::default() }
    }

    /// Rates `window`, which is whole hours, and starts where the last one ended.
    pub fn advance(&mut self, window: Period) -> Result<SpanTable> {
        if window.is_empty() {
            return Ok(SpanTable::default());
        }
        let (lines, usage) = self.meter(window)?;
        let entitled = self.entitle(&usage, window)?;
        let mut charges = self.price(&entitled)?;
        self.adjust(&mut charges, &entitled, &usage, window)?;
        Ok(lines.with(self.lines_of(charges)))
    }

    /// Where the account stands at `time`, the end of the last window. It also gives the lives that it now forgets.
    pub fn checkpoint(&mut self, time: Timestamp) -> (RatingState, Vec<EndedLife>) {
        let ended = self.state.forget_before(time, self.inputs.resources);
        (self.state.clone().into_stored(self.inputs.resources), ended)
    }

    /// As [`Self::checkpoint`], when no window is to follow.
    pub fn last_checkpoint(mut self, time: Timestamp) -> (RatingState, Vec<EndedLife>) {
        let ended = self.state.forget_before(time, self.inputs.resources);
        (self.state.into_stored(self.inputs.resources), ended)
    }

    /// Of every pack that it has met, expired or not.
    pub fn pack_uses(&self) -> PackUses {
        self.state.packs.clone()
    }

    fn name_of(&self, product: ProductId) -> &'p str {
        self.inputs.snapshot.prices.products.name(Some(product))
    }

    fn refuse(&mut self, place: usize, record: &'r Record, cause: &str) {
        let resource = self.inputs.resources[place];
        self.remarks.refusals.push(Refusal { resource, record, cause: format!("not billed: {cause}") });
    }
}
