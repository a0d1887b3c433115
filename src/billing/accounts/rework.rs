//! Which of an account's scopes its new records change in the settled hours, and from when.

use std::collections::{BTreeMap, BTreeSet};

use crate::base::calendar::{Period, Timestamp, Zone};
use crate::billing::prices::{Prices, Reach, Reset, Scope};
use crate::billing::rating::RatingState;
use crate::billing::usage::{FileId, Kind, Record, Resource};

/// One account's records at the start of a run.
#[derive(Clone, Copy)]
pub struct LateRecords<'a> {
    pub prices: &'a Prices,
    pub zone: Zone,
    pub through: Timestamp,
    pub first_new_file: FileId,
    pub has_rules: bool,
    /// Whether the last run left it a ledger.
    pub has_ledger: bool,
    /// At `through`.
    pub state: &'a RatingState,
    /// When the lives ended that `state` has forgotten, for the resources that have new records.
    pub ended_lives: &'a BTreeMap<String, Timestamp>,
}

/// For each scope, the time from the first line that may change to the reset after the last.
#[derive(Debug, Default)]
pub struct LateScopes {
    /// Where the account as a whole starts to change, if it does.
    pub account: Option<Timestamp>,
    pub resources: BTreeMap<String, Period>,
    pub products: BTreeMap<String, Period>,
    /// The resources whose running time changes, and has no rule.
    pub flat_resources: BTreeSet<String>,
    /// Where the first late usage starts, whatever its scope.
    first_late: Option<Timestamp>,
}

fn lower(earliest: &mut Option<Timestamp>, time: Timestamp) {
    *earliest = Some(earliest.map_or(time, |known| known.min(time)));
}

impl LateScopes {
    pub fn change_account_from(&mut self, time: Timestamp) {
        lower(&mut self.account, time);
    }

    /// Where the first scope starts to change.
    pub fn first_change(&self) -> Option<Timestamp> {
        let of_resources = self.resources.values().map(|changed| changed.start);
        of_resources.chain(self.account).chain(self.first_late).min()
    }

    pub fn is_empty(&self) -> bool {
        self.first_change().is_none()
    }
}

impl LateRecords<'_> {
    /// `late` is the hours in which the resource's records differ from the last run's. It may be empty.
    pub fn add(&self, resource: Resource, late: Period, scopes: &mut LateScopes) {
        if !late.is_empty() {
            lower(&mut scopes.first_late, late.start);
        }
        if resource.is_account_itself() {
            self.add_money(resource, late, scopes);
        } else if self.has_rules {
            self.add_running_time(resource, late, scopes);
            if !late.is_empty() {
                self.add_volumes(resource, late, scopes);
            }
        }
    }

    fn add_money(&self, account: Resource, late: Period, scopes: &mut LateScopes) {
        for record in account.records.iter().filter(|record| record.kind.is_money()) {
            if !late.is_empty() {
                scopes.change_account_from(late.start);
            }
            // What the last settled hours owe was noted only if there was a ledger, and by product only for vouchers.
            let may_pay_settled_hours = record.start <= self.through + self.prices.longest_delay_seconds();
            let is_unforeseen = !self.has_ledger || record.kind == Kind::Voucher;
            if record.file >= self.first_new_file && may_pay_settled_hours && is_unforeseen {
                scopes.change_account_from(record.start.min(self.through));
            }
        }
    }

    fn add_volumes(&self, resource: Resource, late: Period, scopes: &mut LateScopes) {
        let late = late.within(Period::new(0, self.through));
        for record in
            resource.records.iter().filter(|record| record.kind == Kind::Volume && late.contains(record.start))
        {
            let Some(Reach { scope, reset }) = self.prices.reach_of(record) else { continue };
            match scope {
                Scope::Account => scopes.change_account_from(late.start),
                Scope::Product | Scope::Resource => {
                    let changed = Period::new(late.start, reset.after(late.end, self.zone));
                    let name = self.prices.products.name(record.product);
                    let known = scopes.products.entry(name.to_owned()).or_insert(changed);
                    *known = known.hull(changed);
                }
            }
        }
    }

    fn add_running_time(&self, resource: Resource, late: Period, scopes: &mut LateScopes) {
        let Some(changed) = self.changed_running_time(resource, late) else { return };
        match self.reach_of_running_time(resource) {
            None => {
                scopes.flat_resources.insert(resource.id().to_owned());
            }
            Some(Reach { scope, reset }) => {
                let changed = Period::new(changed.start, reset.after(changed.end, self.zone));
                scopes.resources.insert(resource.id().to_owned(), changed);
                if scope == Scope::Account {
                    scopes.change_account_from(changed.start);
                }
            }
        }
    }

    /// A record that names no settled second can still change the last lines of a step or a minimum.
    fn changed_running_time(&self, resource: Resource, late: Period) -> Option<Period> {
        let through = self.through;
        let mut has_new_record = false;
        let mut reaches_back = false;
        let mut touches_the_end = false;
        for record in resource.records.iter().filter(|record| self.is_new_and_timed(record)) {
            let gap = if record.kind == Kind::Samples { self.prices.longest_gap_seconds() } else { 0 };
            has_new_record = true;
            reaches_back |= record.start - gap < through;
            touches_the_end |= record.start == through || (record.start < through && record.end == through);
        }
        if !has_new_record {
            return None;
        }

        let id = resource.id();
        let mut changed = if reaches_back { late } else { Period::NEVER };
        if touches_the_end && self.state.depends_on_next_second(id) {
            changed = changed.hull(Period::new(through, Period::FOREVER));
        }
        if let Some(end) = self.state.short_life_end(id).or(self.ended_lives.get(id).copied()) {
            changed = changed.hull(Period::new(end, Period::FOREVER));
        }
        if changed.is_empty() { None } else { Some(changed) }
    }

    fn is_new_and_timed(&self, record: &Record) -> bool {
        record.file >= self.first_new_file && (record.kind.has_timeline() || record.kind.is_order())
    }

    /// `None` if no rule looks at the resource's running time.
    fn reach_of_running_time(&self, resource: Resource) -> Option<Reach> {
        let mut widest: Option<Reach> = None;
        let mut add = |reach: Reach| widest = Some(widest.map_or(reach, |known| known.with(reach)));
        if self.state.has_life(resource.id()) || self.ended_lives.contains_key(resource.id()) {
            add(Reach { scope: Scope::Resource, reset: Reset::Never });
        }
        // Any product can cut the open line of an aggregate.
        if self.prices.has_measured_cycles() {
            add(Reach { scope: Scope::Resource, reset: Reset::Month });
        }
        for record in resource.records.iter().filter(|record| record.kind != Kind::Volume) {
            let is_entitling = record.product.is_some_and(|product| self.prices.is_entitling(product));
            if record.kind.is_order() || record.is_order_only() || is_entitling {
                add(Reach { scope: Scope::Account, reset: Reset::Never });
            } else if let Some(reach) = self.prices.reach_of(record) {
                add(reach);
            }
        }
        widest
    }
}
