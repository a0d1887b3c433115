//! Who spent what, whether that is on budget, and how to spend less.

mod accruals;
mod allocation;
mod anomalies;
mod budgets;
mod forecast;
mod query;
mod savings;
mod subscriptions;

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::rc::Rc;

pub(crate) use allocation::Allocated;
pub use anomalies::{Anomaly, Contributor};
pub(crate) use budgets::Horizon;
pub use budgets::{BudgetStanding, Crossing};
pub use query::{CostRow, Costs, Query, Unit};
pub use savings::{Saving, SavingKind};

use crate::base::calendar::{Month, Period, Timestamp};
use crate::base::money::Money;
use crate::base::text::excerpt;
use crate::config::Config;
use crate::query::archive::{Archive, Extract, Origin};
pub use crate::query::charges::Valuation;
use crate::storage::state::{States, Wanted};
use crate::{Error, Result};

/// One view of the state, or of all its shards, for any number of questions. It works while a run is going on.
pub struct Analyst<'a> {
    pub(crate) config: &'a Config,
    pub(crate) states: States<'a>,
    /// No other account's costs are seen.
    pub(crate) account: Option<String>,
    /// The latest months that were read, at their original cost.
    kept: RefCell<BTreeMap<Month, Rc<Allocated<'a>>>>,
}

const KEPT_MONTHS: usize = 2;

impl<'a> Analyst<'a> {
    pub fn open(config: &'a Config, account: Option<&str>) -> Result<Self> {
        Ok(Self {
            config,
            states: States::open(config)?,
            account: account.map(str::to_owned),
            kept: RefCell::default(),
        })
    }

    /// Which of these months have no bill, or one that is still growing.
    pub fn caveats(&self, months: &[Month]) -> Result<Vec<String>> {
        self.states.caveats(months)
    }

    pub(crate) fn month(&self, month: Month, valuation: Valuation) -> Result<Rc<Allocated<'a>>> {
        let is_worth_keeping = valuation == Valuation::Original;
        if is_worth_keeping && let Some(kept) = self.kept.borrow().get(&month) {
            return Ok(kept.clone());
        }
        let charges = self.states.charges(month, valuation)?;
        let allocated = Rc::new(Allocated::new(self.config, month, charges, self.account.as_deref()));
        let mut kept = self.kept.borrow_mut();
        if is_worth_keeping {
            kept.insert(month, allocated.clone());
        }
        if kept.len() > KEPT_MONTHS {
            kept.pop_first();
        }
        Ok(allocated)
    }

    /// As [`Self::month`] at the original cost, but it may lack labels and times. That way nothing is rated.
    fn month_totals(&self, month: Month) -> Result<Rc<Allocated<'a>>> {
        if let Some(kept) = self.kept.borrow().get(&month) {
            return Ok(kept.clone());
        }
        let charges = self.states.totals(month)?;
        Ok(Rc::new(Allocated::new(self.config, month, charges, self.account.as_deref())))
    }

    /// The end of the hours that every shard has settled, and no later than `now`.
    pub(crate) fn known_until(&self, now: Timestamp) -> Result<Timestamp> {
        let runs = self.states.each(|state| state.store.last_run())?;
        let due = self.config.due_through(now);
        let through = runs.iter().filter_map(|run| run.settled_through).min();
        Ok(through.unwrap_or(due).min(self.config.zone.hour_of(now).start))
    }

    /// What the wanted ones of these `accounts` are rated from in `period`.
    fn extract<'s>(
        &self,
        archive: &Archive,
        accounts: impl IntoIterator<Item = &'s String>,
        period: Period,
    ) -> Result<Extract> {
        let mut wanted = Wanted::default();
        for account in accounts.into_iter().filter(|account| self.wants(account)) {
            wanted.add_account(account, period);
        }
        archive.extract(&wanted, Origin::Checkpoint)
    }

    /// Refuses an account that is most likely mistyped, since all its figures would be 0.
    pub(crate) fn check_account(&self, month: Month) -> Result<()> {
        let Some(id) = self.account.as_deref() else { return Ok(()) };
        let accounts = &self.config.accounts;
        if accounts.listed.contains_key(id)
            || !self.month(month, Valuation::Original)?.charges.rows.is_empty()
            || self.states.each(|state| state.store.has_entries(id))?.contains(&true)
        {
            return Ok(());
        }
        let is_parent = accounts.listed.keys().any(|child| accounts.parent(child) == id);
        let hint = if is_parent { "; it is a parent, whose costs `hourbill costs --by parent` shows" } else { "" };
        Err(Error::Refused(format!("the account `{}` has had no charge or payment{hint}", excerpt(id))))
    }

    pub(crate) fn wants(&self, account: &str) -> bool {
        self.account.as_ref().is_none_or(|wanted| wanted == account)
    }

    pub(crate) fn show(&self, amount: Money) -> String {
        amount.brief(self.config.currency.places)
    }
}
