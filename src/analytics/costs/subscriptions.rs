//! What accounts have bought, and what its renewals will cost.

use super::Analyst;
use crate::Result;
use crate::base::calendar::Period;
use crate::base::money::{Amounts, Usage};
use crate::billing::accounts::RatedAccount;
use crate::billing::prices::Prices;
use crate::billing::subscriptions::{OrderCharge, OrderLine};
use crate::query::archive::Archive;
use crate::query::charges::{Charges, Labels, Subject};

impl Analyst<'_> {
    /// Calls `each` for the wanted accounts that may have subscriptions, as they stood at the end of a `month`.
    pub(super) fn subscribers(&self, month: Period, mut each: impl FnMut(&RatedAccount, &Prices)) -> Result<()> {
        self.states.each(|state| {
            let archive = Archive::new(&state.config, &state.store)?;
            let extract = self.extract(&archive, &state.store.subscribers()?, month)?;
            for account in &archive.rate(&extract, &archive.last_run)?.accounts {
                each(account, &archive.prices);
            }
            Ok(())
        })?;
        Ok(())
    }

    /// The renewals that are to come in `window`, as `settle` will bill them if the accounts can pay.
    pub(super) fn renewals(&self, window: Period) -> Result<Charges> {
        let mut charges = Charges::default();
        self.states.each(|state| {
            let archive = Archive::new(&state.config, &state.store)?;
            let unsettled = Period::new(archive.through(), Period::FOREVER);
            let extract = self.extract(&archive, &state.store.subscribers()?, unsettled)?;
            let labels = Labels::new(&extract.batches, &archive.prices.products, self.config.zone);
            for account in &archive.forecast(&extract, window.end - 1)?.accounts {
                let is_to_come = |line: &&OrderLine| line.charge == OrderCharge::Renewal && window.contains(line.time);
                for line in account.ledger.lines.iter().filter(is_to_come) {
                    let subject = Subject::of_order(line, &labels);
                    charges.add(subject, [line.time; 2], Amounts::flat(line.amounts.payable), Usage::default());
                }
            }
            Ok(())
        })?;
        Ok(charges)
    }
}
