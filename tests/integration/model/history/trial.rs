//! Settles a history at once and in steps, and holds every run against the model.

use std::cell::RefCell;
use std::collections::BTreeSet;

use hourbill::{Silent, audit};

use super::arrivals::{self, Run};
use super::published::{Published, assert_charge_types, assert_detailed_usage};
use super::{History, files};
use crate::model::rules::{self, Bill, Carry, Catalog, DAY, Record, Rule, Tally};
use crate::model::{Random, assert_bills_add_up, for_each_seed};
use crate::support::{Project, Witness};

const ARRIVALS: [Rule; 4] = [Rule::RecordRepeated, Rule::RecordHoursLate, Rule::RecordDaysLate, Rule::RecordMonthsLate];

/// The product and the model, given the same records.
struct Trial<'a> {
    catalog: &'a Catalog,
    project: Project,
    published: Published,
    witness: Witness,
    known: BTreeSet<Record>,
    carry: Carry,
    settled_until: i64,
}

impl<'a> Trial<'a> {
    fn new(catalog: &'a Catalog) -> Self {
        Self {
            catalog,
            project: Project::new(&files::config(catalog)),
            published: Published::default(),
            witness: Witness::default(),
            known: BTreeSet::new(),
            carry: Carry::default(),
            settled_until: 0,
        }
    }

    fn take_in(&mut self, record: Record, tally: &mut Tally) {
        let lateness = self.settled_until - record.time();
        if !self.known.insert(record) {
            tally.count(Rule::RecordRepeated);
        } else if lateness > 31 * DAY {
            tally.count(Rule::RecordMonthsLate);
        } else if lateness > DAY {
            tally.count(Rule::RecordDaysLate);
        } else if lateness > 0 {
            tally.count(Rule::RecordHoursLate);
        }
    }

    fn settle(&mut self, run: &Run, tally: &mut Tally) -> Bill {
        files::deliver(&self.project, self.catalog.calendar, &run.now.to_string(), &run.records);
        self.project.settle(run.now);
        self.witness.look(&self.project);
        self.published.read_new_files(self.catalog, &self.project, tally);

        for &record in &run.records {
            self.take_in(record, tally);
        }
        let mut bill = rules::bill(self.catalog, &self.known, run.now);
        if self.catalog.carries_round_off {
            self.carry.charge(&mut bill, tally);
        }
        self.settled_until = bill.settled_until;
        self.published.assert_equals(self.catalog.calendar, &bill);
        bill
    }

    fn check_detailed_bills(&self, bill: &Bill) {
        let detail = self.project.rows("bills/detail");
        assert_bills_add_up(&self.project.rows("bills/flow"), &detail);
        assert_detailed_usage(&detail, bill);
    }
}

fn settle_at_once(history: &History, tally: &mut Tally) {
    let mut trial = Trial::new(&history.catalog);
    let run = Run { now: arrivals::last_run(history), records: history.records.iter().copied().collect() };
    let bill = trial.settle(&run, tally);
    assert_charge_types(trial.catalog, &trial.project.rows("bills/flow"), &bill);
    trial.check_detailed_bills(&bill);
    tally.add(&bill.tally);
}

fn settle_in_steps(history: &History, runs: &[Run], tally: &mut Tally) {
    let mut trial = Trial::new(&history.catalog);
    let (last, earlier) = runs.split_last().unwrap();
    for run in earlier {
        trial.settle(run, tally);
    }
    let bill = trial.settle(last, tally);
    trial.check_detailed_bills(&bill);
    let faults = audit::verify(&trial.project.config(), &[], false, &Silent).unwrap().faults;
    assert!(faults.is_empty(), "{faults:?}");
}

/// Tries `count` histories. Between them they must apply every one of `rules`.
pub fn try_histories(count: u64, history: fn(&mut Random) -> History, rules: &[Rule]) {
    let tally = RefCell::new(Tally::default());
    for_each_seed(count, |random| {
        let history = history(random);
        let runs = arrivals::runs(random, &history);
        settle_at_once(&history, &mut tally.borrow_mut());
        settle_in_steps(&history, &runs, &mut tally.borrow_mut());
    });
    // The replay of a few seeds need not reach every rule.
    if std::env::var("SEED").is_err() {
        tally.borrow().assert_applied(&[rules, &ARRIVALS].concat());
    }
}
