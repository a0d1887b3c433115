//! Random records in random files and order, with runs that fail or die, against the naive model.

use std::collections::BTreeMap;
use std::io;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::Mutex;

use hourbill::calendar::Period;
use hourbill::settlement::{self, Backfill, Options};
use hourbill::{Observer, audit};

use crate::model::{Ledger, Random, UsageFile, World, assert_bills_match, for_each_seed};
use crate::support::{Project, Witness};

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
    let reached = Mutex::new(std::collections::BTreeSet::new());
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
