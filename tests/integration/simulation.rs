//! Random records in random files and order, with runs that fail or die, against the naive model.

use std::collections::{BTreeMap, BTreeSet};
use std::io;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::Mutex;

use hourbill::calendar::Period;
use hourbill::settlement::{self, Backfill, Options};
use hourbill::{Observer, audit};

use crate::model::customers::{self, ACCOUNTS, HOUR, WEEK_START};
use crate::model::{Ledger, Random, UsageFile, World, assert_bills_match, for_each_seed};
use crate::support::{Project, Witness, sum, units};

#[derive(Clone, Copy, PartialEq)]
enum Harm {
    /// The step fails, as on a full disk.
    Fail,
    /// The run stops dead, and what it had not synced is cut short.
    Kill,
}

struct Saboteur {
    harm: Harm,
    at_step: usize,
    steps: Mutex<Vec<&'static str>>,
}

impl Observer for Saboteur {
    fn step(&self, name: &'static str) -> io::Result<()> {
        let mut steps = self.steps.lock().unwrap();
        let count = steps.len();
        if count <= self.at_step || self.harm == Harm::Fail {
            steps.push(name);
        }
        drop(steps);
        match self.harm {
            Harm::Fail if count == self.at_step => Err(io::ErrorKind::StorageFull.into()),
            Harm::Kill if count >= self.at_step => resume_unwind(Box::new("killed")),
            _ => Ok(()),
        }
    }
}

struct Run {
    now: i64,
    /// With the names of its files in place of their paths.
    backfill: Option<Backfill>,
}

impl Run {
    /// Returns the steps that it reached.
    fn attempt(&self, project: &Project, harm: Harm, at_step: usize) -> Vec<&'static str> {
        let (config, options) = (project.config(), Options::at(self.now));
        let saboteur = Saboteur { harm, at_step, steps: Mutex::default() };
        let ended = catch_unwind(AssertUnwindSafe(|| match self.backfill.clone() {
            None => settlement::settle(&config, &options, &saboteur),
            Some(mut backfill) => {
                backfill.files = backfill.files.iter().map(|name| project.path(name)).collect();
                settlement::backfill(&config, &backfill, &options, &saboteur)
            }
        }));
        let steps = saboteur.steps.into_inner().unwrap();
        if steps.len() <= at_step {
            ended.unwrap().unwrap();
            return steps;
        }
        assert!(!matches!(ended, Ok(Ok(_))), "the fault at `{}` went unnoticed", steps[at_step]);
        if harm == Harm::Kill && ["stage a bill", "write a part", "sync the files"].contains(&steps[at_step]) {
            for (name, bytes) in project.files("bills/.staging").iter().step_by(2) {
                project.write(&format!("bills/.staging/{name}"), &bytes[..bytes.len() / 2]);
            }
        }
        steps
    }

    fn finish(&self, project: &Project) -> Vec<&'static str> {
        self.attempt(project, Harm::Fail, usize::MAX)
    }
}

fn assert_sound(project: &Project, ledger: &Ledger, now: i64) {
    assert_bills_match(project, &ledger.lines(now - 3600));
    let found = audit::verify(&project.config(), &[], false, &hourbill::Silent).unwrap();
    assert!(found.faults.is_empty(), "{:?}", found.faults);
}

/// The usage folder, as a careless collector keeps it.
struct Collector<'a> {
    project: &'a Project,
    world: &'a World,
    waiting: Vec<UsageFile>,
    sent: Vec<UsageFile>,
    folder: BTreeMap<String, UsageFile>,
}

impl<'a> Collector<'a> {
    fn new(project: &'a Project, world: &'a World, random: &mut Random) -> Self {
        let rows = world.usage(random, 40, true);
        Self { project, world, waiting: world.scatter(random, &rows), sent: Vec::new(), folder: BTreeMap::new() }
    }

    /// Adds, repeats, overwrites, extends or removes files, and tells the ledger what is there.
    fn deliver(&mut self, random: &mut Random, ledger: &mut Ledger) {
        for _ in 0..random.below(4) {
            let name = format!("usage/{}.csv", random.below(5));
            let is_repeat = !self.sent.is_empty() && (self.waiting.is_empty() || random.one_in(4));
            let file = if is_repeat { random.pick(&self.sent) } else { self.waiting.pop().unwrap() };
            self.sent.push(file.clone());
            if !self.folder.get_mut(&name).is_some_and(|old| !random.one_in(3) && old.grow(&file)) {
                self.folder.insert(name.clone(), file);
            }
            self.project.write(&name, self.world.text(&self.folder[&name]));
        }
        if let Some((name, _)) = random.one_in(6).then(|| self.folder.pop_first()).flatten() {
            std::fs::remove_file(self.project.path(name)).unwrap();
        }
        self.folder.values().for_each(|file| ledger.take_in(file));
    }
}

fn random_harm(random: &mut Random, run: &Run, project: &Project, witness: &mut Witness) {
    for _ in 0..random.below(3) {
        run.attempt(project, random.pick(&[Harm::Fail, Harm::Kill]), random.below(16) as usize);
        witness.look(project);
    }
    run.finish(project);
    witness.look(project);
}

#[test]
fn late_repeated_and_interrupted_usage_nets_to_the_model() {
    for_each_seed(24, |random| {
        let world = World::new(random);
        let catalog = world.catalog(random);
        let (project, mut ledger) = (Project::new(&world.config(&catalog)), Ledger::new(&world, &catalog));
        let (mut collector, mut witness) = (Collector::new(&project, &world, random), Witness::default());
        let mut now = world.start + random.below(4 * 3600);
        for round in 0..8 {
            // Sometimes far enough for the month to close.
            now += if round == 5 && random.one_in(4) { 26 * 3600 } else { random.below(7000) };
            collector.deliver(random, &mut ledger);
            random_harm(random, &Run { now, backfill: None }, &project, &mut witness);
        }
        assert_sound(&project, &ledger, now);
    });
}

#[test]
fn new_prices_and_backfills_change_only_the_hours_that_they_should() {
    for_each_seed(24, |random| {
        let world = World::new(random);
        let mut catalog = world.catalog(random);
        let (project, mut ledger) = (Project::new(&world.config(&catalog)), Ledger::new(&world, &catalog));
        let (mut collector, mut witness) = (Collector::new(&project, &world, random), Witness::default());
        project.write("usage/anchor.csv", world.text(&world.anchor()));
        ledger.take_in(&world.anchor());
        let mut now = world.start + 7200;
        for round in 0..6 {
            now += random.below(9000);
            collector.deliver(random, &mut ledger);
            random_harm(random, &Run { now, backfill: None }, &project, &mut witness);

            let hours = ledger.hours(now - 3600);
            if random.one_in(3) {
                catalog = world.catalog(random);
                project.write("config.yaml", world.config(&catalog));
                ledger.catalogs.push((hours[hours.len() - 1].end..i64::MAX, catalog.clone()));
            }
            if random.one_in(2) {
                let [one, other] = [(); 2].map(|()| random.pick(&hours));
                let window = one.start.min(other.start)..one.end.max(other.end);
                let mut backfill = Backfill::new(Period::new(window.start, window.end));
                ledger.catalogs.push((window.clone(), catalog.clone()));
                if random.one_in(2) {
                    // One record for each resource, since a conflict would have the replacement refused.
                    let rows = world.usage(random, 1, false);
                    let rows = Vec::from_iter(rows.into_iter().filter(|row| row.act != crate::model::Act::Change));
                    for (index, file) in world.scatter(random, &rows).iter().enumerate() {
                        backfill.files.push(format!("history/{round}-{index}.csv").into());
                        project.write(&format!("history/{round}-{index}.csv"), world.text(file));
                    }
                    backfill.replace = true;
                    ledger.replace(window, rows);
                }
                backfill.reopen = random.one_in(2);
                random_harm(random, &Run { now, backfill: Some(backfill) }, &project, &mut witness);
            }
        }
        assert_sound(&project, &ledger, now);
    });
}

#[test]
fn a_run_that_fails_or_dies_at_any_step_is_finished_by_the_next() {
    let reached = Mutex::new(BTreeSet::new());
    for_each_seed(3, |random| {
        let world = World::new(random);
        let catalog = world.catalog(random);
        let (project, mut ledger) = (Project::new(&world.config(&catalog)), Ledger::new(&world, &catalog));
        let (mut collector, mut witness) = (Collector::new(&project, &world, random), Witness::default());
        project.write("usage/anchor.csv", world.text(&world.anchor()));
        ledger.take_in(&world.anchor());
        for now in [world.start + 4 * 3600, world.end() + 3600] {
            collector.deliver(random, &mut ledger);
            let (run, before) = (Run { now, backfill: None }, Project::copy_of(&project.path("")));
            let steps = run.finish(&project);
            assert_sound(&project, &ledger, now);
            for (at_step, harm) in (0..steps.len()).flat_map(|step| [(step, Harm::Fail), (step, Harm::Kill)]) {
                let (copy, mut witness) = (Project::copy_of(&before.path("")), witness.clone());
                run.attempt(&copy, harm, at_step);
                witness.look(&copy);
                run.finish(&copy);
                witness.look(&copy);
                assert!(copy.files("bills") == project.files("bills"), "after a fault at `{}`", steps[at_step]);
            }
            witness.look(&project);
            reached.lock().unwrap().extend(steps);
        }
    });
    let all = "commit, delete a part, finish, rename a bill, stage a bill, sync the files, sync the names, \
               write a part, write the manifest";
    assert_eq!(Vec::from_iter(reached.into_inner().unwrap()).join(", "), all);
}

#[test]
fn money_is_conserved_through_late_orders_repeats_and_interrupted_runs() {
    for_each_seed(16, |random| {
        let (project, events) = (Project::new(&customers::config(random)), customers::events(random));
        let round = |time: i64, delay: i64| ((time - WEEK_START) / (12 * HOUR) + delay).clamp(0, 15);
        let arrivals = Vec::from_iter(events.iter().map(|event| round(event.time, random.pick(&[0, 0, 0, 0, 1, 3]))));
        let mut witness = Witness::default();
        for round in 0..=15 {
            let sent =
                events.iter().zip(&arrivals).filter(|&(_, &at)| at == round || (at < round && random.one_in(20)));
            customers::deliver(&project, &round.to_string(), sent.map(|(event, _)| event));
            let (run, before) =
                (Run { now: WEEK_START + round * 12 * HOUR + 300, backfill: None }, project.account_notices());
            random_harm(random, &run, &project, &mut witness);
            assert!(project.account_notices().starts_with(&before), "a past notice has changed");
        }
        let (config, flow, notices) = (project.config(), project.rows("bills/flow"), project.account_notices());
        assert_eq!(BTreeSet::from_iter(notices.iter().map(|notice| &notice["id"])).len(), notices.len());
        let faults = audit::verify(&config, &[], false, &hourbill::Silent).unwrap().faults;
        assert!(faults.is_empty(), "{faults:?}");
        for account in ACCOUNTS {
            let paid_in: i64 = events.iter().filter(|event| event.account == account).map(|event| event.paid_in).sum();
            let billed =
                sum(&Vec::from_iter(flow.iter().filter(|row| row["account_id"] == account).cloned()), "payable");
            let reports = ["2024-01", "2024-02", "2024-03"]
                .map(|month| audit::account(&config, account, month.parse().ok()).unwrap());
            let (mut invoiced, mut promoted, mut received) = (0, 0, 0);
            for entry in reports.iter().flat_map(|report| &report.statement.entries) {
                let posted = |book: &str| entry.postings.get(book).map_or(0, |amount| units(amount.as_str().unwrap()));
                assert_eq!(entry.postings.keys().map(|book| posted(book)).sum::<i128>(), 0);
                invoiced += posted("invoiced");
                promoted += posted("promotions");
                received += if ["top-up", "gift", "voucher"].contains(&entry.kind) { entry.amount.units() } else { 0 };
            }
            let top_ups: i64 = events
                .iter()
                .filter(|event| event.account == account && event.is_top_up())
                .map(|event| event.paid_in)
                .sum();
            let [cash, gift, vouchers] =
                [&reports[0].cash, &reports[0].gift, &reports[0].vouchers].map(|own| units(own));
            let [paid_in, top_ups] = [paid_in, top_ups].map(|cents| i128::from(cents) * 1_000_000);
            assert_eq!(received, paid_in, "{account}: each payment counts once");
            assert_eq!(top_ups + promoted + invoiced - billed, cash + gift + vouchers, "{account}");
            assert!(gift >= 0 && vouchers >= 0 && (0..=paid_in - top_ups).contains(&promoted), "{account}");
            assert!(if account == "invoiced" { cash >= 0 } else { invoiced == 0 }, "{account}");
        }
    });
}
