//! A billing month's charges as its stored detail rows give them: one for each resource, product and price.

use std::sync::Arc;

use super::{Charges, Subject, Valuation};
use crate::base::calendar::Month;
use crate::base::money::Quantity;
use crate::storage::state::{State, States};
use crate::{Error, Result};

impl States<'_> {
    /// They are at their original cost, and may have no labels and be all at the start of the month.
    pub fn totals(&self, month: Month) -> Result<Charges> {
        let mut all = Charges::default();
        for charges in self.each(|state| state.totals(month))? {
            all.append(charges);
        }
        Ok(all)
    }
}

impl State {
    fn totals(&self, month: Month) -> Result<Charges> {
        let (prices, _) = self.store.prices(&self.config)?;
        // A detail row has only its last service.
        if prices.has_renamed_services() {
            return self.charges(month, Valuation::Original);
        }
        let rates = Vec::from_iter(prices.rates.iter().cloned().map(Arc::new));
        let start = month.period(self.config.zone).start;
        let mut charges = Charges::default();
        let mut account = Arc::<str>::from("");
        let nowhere = Arc::default();
        for row in self.store.detail(month)?.rows()? {
            if *account != *row.account {
                account = row.account.into();
            }
            let Some(rate) = rates.get(row.rate as usize) else {
                return Err(Error::Refused(format!(
                    "the bill for {month} has a price that the state lacks; run `hourbill verify`"
                )));
            };
            let subject = Subject {
                account: account.clone(),
                resource: row.resource.into(),
                name: row.name.to_owned(),
                place: Arc::clone(&nowhere),
                rate: rate.clone(),
                quantity: Quantity::ZERO,
            };
            charges.add(subject, [start; 2], row.amounts, row.usage);
        }
        Ok(charges)
    }
}
