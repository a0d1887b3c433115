//! Which hours of which resources a reader wants.

use foldhash::HashMap;

use crate::base::calendar::Period;
use crate::billing::usage::account_of;

/// Periods of interest: for every resource, for whole accounts, and for single resources by key.
#[derive(Clone, Debug)]
pub struct Wanted {
    pub everyone: Period,
    pub by_account: HashMap<String, Period>,
    pub by_key: HashMap<String, Period>,
}

impl Default for Wanted {
    fn default() -> Self {
        Self::everyone(Period::NEVER)
    }
}

impl Wanted {
    pub fn everyone(period: Period) -> Self {
        Self { everyone: period, by_account: HashMap::default(), by_key: HashMap::default() }
    }

    pub fn add(&mut self, key: &str, period: Period) {
        widen(&mut self.by_key, key, period);
    }

    pub fn add_account(&mut self, account: &str, period: Period) {
        widen(&mut self.by_account, account, period);
    }

    /// What is wanted of every resource of the account.
    #[inline]
    pub fn of_account(&self, account: &str) -> Period {
        self.by_account.get(account).map_or(self.everyone, |period| period.hull(self.everyone))
    }

    #[inline]
    pub fn of(&self, key: &str) -> Period {
        let shared = if self.by_account.is_empty() { self.everyone } else { self.of_account(account_of(key)) };
        self.by_key.get(key).map_or(shared, |period| period.hull(shared))
    }

    pub fn hull(&self) -> Period {
        self.by_key.values().chain(self.by_account.values()).fold(self.everyone, |hull, &period| hull.hull(period))
    }

    /// Changes every period that is not empty.
    pub fn map(&self, change: impl Fn(Period) -> Period) -> Self {
        let change = |period: Period| if period.is_empty() { period } else { change(period) };
        let change_all = |periods: &HashMap<String, Period>| {
            periods.iter().map(|(name, &period)| (name.clone(), change(period))).collect()
        };
        Self {
            everyone: change(self.everyone),
            by_account: change_all(&self.by_account),
            by_key: change_all(&self.by_key),
        }
    }
}

fn widen(periods: &mut HashMap<String, Period>, name: &str, period: Period) {
    if let Some(known) = periods.get_mut(name) {
        *known = known.hull(period);
    } else {
        periods.insert(name.to_owned(), period);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_resource_is_wanted_for_its_own_period_and_its_accounts() {
        let mut wanted = Wanted::default();
        wanted.add_account("a", Period::new(10, 20));
        wanted.add("a\0vm", Period::new(30, 40));
        assert_eq!(wanted.of("a\0vm"), Period::new(10, 40));
        assert_eq!(wanted.of("a\0disk"), Period::new(10, 20));
        assert_eq!(wanted.of("a"), Period::new(10, 20));
        assert!(wanted.of("ab\0vm").is_empty());
        assert_eq!(wanted.map(|period| period.widened(1)).hull(), Period::new(9, 41));
    }
}
