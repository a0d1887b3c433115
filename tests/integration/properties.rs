//! What always holds, on random usage, against the naive model.

use std::collections::{BTreeMap, BTreeSet};

use hourbill::Silent;
use hourbill::settlement::{self, Options, Summary};

use crate::model::{Act, Ledger, Random, UsageFile, World, assert_bills_match, for_each_seed};
use crate::support::{CONFIG, INTERVALS, Project};

fn project_with(world: &World, config: &str, files: &[UsageFile]) -> Project {
    let project = Project::new(config);
    for (index, file) in files.iter().enumerate() {
        project.write(&format!("usage/{index}.csv"), world.text(file));
    }
    project
}

fn settle(project: &Project, now: i64) -> Summary {
    settlement::settle(&project.config(), &Options::at(now), &Silent).unwrap()
}

fn random_files(world: &World, random: &mut Random) -> Vec<UsageFile> {
    let count = 1 + random.below(50);
    let rows = world.usage(random, count, true);
    world.scatter(random, &rows)
}

#[test]
fn every_second_is_billed_once_and_every_row_is_accounted_for() {
    for_each_seed(60, |random| {
        let world = World::new(random);
        let (catalog, files) = (world.catalog(random), random_files(&world, random));
        let (project, mut ledger) =
            (project_with(&world, &world.config(&catalog), &files), Ledger::new(&world, &catalog));
        files.iter().for_each(|file| ledger.take_in(file));
        let counts = settle(&project, world.end() + 7200).counts;
        assert_bills_match(&project, &ledger.lines(world.end() + 3600));

        let mut nonsense = Vec::new();
        for (index, file) in files.iter().enumerate() {
            let lines = (2..).zip(&file.rows).filter(|(_, row)| row.act == Act::Nonsense);
            nonsense.extend(lines.map(|(line, _)| format!("{index}.csv:{line}")));
        }
        let rejects = project.rows("bills/rejects");
        let rejected = rejects.iter().filter(|reject| reject["column"] == "quantity");
        assert_eq!(Vec::from_iter(rejected.map(|reject| format!("{}:{}", reject["file"], reject["line"]))), nonsense);
        assert_eq!(counts.rows as usize, files.iter().map(|file| file.rows.len()).sum::<usize>());
        assert_eq!(counts.records as usize, ledger.known.len());
        assert_eq!(counts.rows, counts.records + counts.duplicates + nonsense.len() as u64);
    });
}

#[test]
fn hour_by_hour_gives_the_same_bytes_as_all_at_once_on_any_number_of_threads() {
    let pools = [1, 5].map(|threads| rayon::ThreadPoolBuilder::new().num_threads(threads).build().unwrap());
    for_each_seed(25, |random| {
        let world = World::new(random);
        let (config, files) = (world.config(&world.catalog(random)), random_files(&world, random));
        let [at_once, hourly] = [(); 2].map(|()| project_with(&world, &config, &files));
        let end = world.end() + 7200;
        pools[0].install(|| settle(&at_once, end));
        for now in (world.start..=end).step_by(3600) {
            pools[1].install(|| settle(&hourly, now));
        }
        for folder in ["bills/flow", "bills/detail"] {
            let texts = |project: &Project| -> Vec<_> {
                project
                    .files(folder)
                    .into_iter()
                    .map(|(name, bytes)| (name, String::from_utf8(bytes).unwrap()))
                    .collect()
            };
            let (one, other) = (texts(&at_once), texts(&hourly));
            one.iter()
                .zip(&other)
                .for_each(|(one, other)| assert!(one == other, "at once:\n{}hourly:\n{}", one.1, other.1));
            assert_eq!(one.len(), other.len());
        }
        assert_eq!(settle(&hourly, end).files_published, 0);
    });
}

#[test]
fn shuffled_samples_reach_their_own_resources_whatever_comes_between_them() {
    const START: i64 = 1_680_919_200;
    for_each_seed(6, |random| {
        let mut samples = Vec::from_iter((0..600).flat_map(|second| (0..40).map(move |id| (id, START + second))));
        for stretch in samples.chunks_mut(1000) {
            if !random.one_in(4) {
                random.shuffle(stretch);
            }
        }
        let mut text = String::from("time,resource_id,product,resource_name\n");
        let (mut line, mut bad_lines, mut sent) = (2, Vec::new(), BTreeSet::new());
        for (id, time) in samples {
            let row = format!("{time},r{id},vm,web\n");
            let (rows, is_sent) = match random.below(600) {
                0..=20 => (String::new(), false),
                21 => (row.repeat(2), true),
                22 => (format!("\n{row}"), true),
                23 => (row.replace('\n', "\r\n"), true),
                24 => (format!("\"{time}\",r{id},vm,web\n"), true),
                // A name that holds what looks like a row of another resource.
                25 => (format!("{time},r{id},vm,\"web\n{},r0,vm\nweb\"\n", START + 900), true),
                26 => {
                    bad_lines.push(line.to_string());
                    (format!("not a time,r{id},vm,web\n"), false)
                }
                _ => (row, true),
            };
            sent.extend(is_sent.then_some((id, time)));
            line += rows.matches('\n').count();
            text += &rows;
        }
        let project = Project::new(CONFIG);
        project.write("usage/samples.csv", text);
        settle(&project, START + 7200);

        let (mut expected, mut billed) = (BTreeMap::new(), BTreeMap::new());
        for (id, _) in sent {
            *expected.entry(format!("r{id}")).or_insert(0) += 1;
        }
        for row in project.rows("bills/flow") {
            *billed.entry(row["resource_id"].clone()).or_insert(0) += row["seconds"].parse::<i64>().unwrap();
        }
        assert_eq!(billed, expected);
        assert_eq!(Vec::from_iter(project.rows("bills/rejects").iter().map(|row| row["line"].clone())), bad_lines);
    });
}

#[test]
fn many_resources_come_out_whole_and_in_order_whatever_prefix_their_ids_share() {
    const START: i64 = 1_680_919_200;
    for (prefix, accounts) in [("", 700), ("acct-0", 700), ("客户-with-a-long-name-", 700), ("only", 1)] {
        let (mut rows, mut expected) = (Vec::new(), BTreeMap::new());
        for id in 0..20_000 {
            let (account, resource) = (format!("{prefix}{}", id % accounts), format!("{prefix}r{id}"));
            let seconds = 1 + id % 900;
            for start in [START, START + 1800] {
                rows.push(format!("{account},{resource},vm,1,{start},{}\n", start + seconds));
            }
            expected.insert((account, resource), seconds);
        }
        for_each_seed(1, |random| {
            let mut rows = rows.clone();
            random.shuffle(&mut rows);
            let project = Project::new(CONFIG);
            project.write("usage/intervals.csv", INTERVALS.to_owned() + &rows.concat());
            settle(&project, START + 7200);
            let billed = project.rows("bills/flow").into_iter().map(|row| {
                ((row["account_id"].clone(), row["resource_id"].clone()), row["seconds"].parse::<i64>().unwrap())
            });
            let twice = expected.clone().into_iter().flat_map(|line| [line.clone(), line]);
            assert!(billed.eq(twice), "with the prefix {prefix:?}");
        });
    }
}
