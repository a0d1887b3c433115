//! Which lines are compared with which: by the ids and at the grain that both sides have.

use std::collections::BTreeSet;
use std::sync::PoisonError;
use std::sync::atomic::{AtomicU8, Ordering::Relaxed};

use chrono::FixedOffset;
use foldhash::{HashMap, HashSet};
use rayon::prelude::*;

use super::load::Side;
use super::{Bill, Cause, Gap, OURS, Request, THEIRS};
use crate::analytics::frames::{Rows, unequal_keys};
use crate::base::calendar::{BILLABLE, DAY_SECONDS, HOUR_SECONDS, Month, Period, Zone};
use crate::base::money::Precise;
use crate::base::text::{counted, excerpt};
use crate::config::Config;
use crate::ingest::bill::{BillLine, BillReader, ids_in};
use crate::storage::bills::FileKind;
use crate::storage::state::States;
use crate::{Error, Result};

// These index every array that has one item for each id.
const ACCOUNT: usize = 0;
const RESOURCE: usize = 1;
const PRODUCT: usize = 2;
const ID_NAMES: [&str; 3] = ["account", "resource", "product"];
/// Each is joined on its own, which keeps the memory of the joins small.
const PARTITIONS: usize = 16;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Grain {
    Hour,
    Day,
    Month,
}

/// A line with its key, its side and the number of its file.
#[derive(Clone, Copy)]
pub struct Keyed<'a> {
    pub key: u64,
    pub side: usize,
    pub file: u32,
    pub line: &'a BillLine,
}

pub struct Matching<'a> {
    pub config: &'a Config,
    request: &'a Request,
    pub sides: [Side; 2],
    /// Which of account, resource and product take part.
    uses: [bool; 3],
    /// The ids of each series, which the lines now refer to.
    pub ids: Vec<[String; 3]>,
    numbers: HashMap<[String; 3], u32>,
    grains: Vec<Grain>,
    is_ours: Vec<bool>,
    /// Where a bill by days cuts them.
    day_zone: Zone,
    /// The billing zone's offset from whole hours.
    phase_seconds: i64,
    /// Whether each side cuts lines within hours.
    pub has_lines: [bool; 2],
    /// The places of the bills' currency.
    pub places: u32,
}

impl<'a> Matching<'a> {
    pub fn new(
        config: &'a Config,
        request: &'a Request,
        reader: &BillReader,
        sides: [Side; 2],
        warnings: &mut Vec<String>,
    ) -> Result<Self> {
        let files = || sides.iter().flat_map(|side| &side.files);
        let undated = files().find(|file| {
            file.chunks
                .iter()
                .flat_map(|chunk| &chunk.lines)
                .any(|line| request.month.is_none() && line.month().is_none())
        });
        if let Some(file) = undated {
            return Err(Error::Request(format!("{} has rows with no month or time; give one with --month", file.name)));
        }
        let mut matching = Self {
            config,
            request,
            uses: std::array::from_fn(|id| files().all(|file| file.has_ids[id])),
            sides,
            ids: Vec::new(),
            numbers: HashMap::default(),
            grains: Vec::new(),
            is_ours: Vec::new(),
            day_zone: config.zone,
            phase_seconds: config.zone.offset_seconds(BILLABLE.end).rem_euclid(HOUR_SECONDS),
            has_lines: [false; 2],
            places: config.currency.places,
        };
        let names = matching.names(reader);
        matching.compare_ids(&names, warnings);
        if !request.accounts.is_empty()
            && !matching.uses[ACCOUNT]
            && matching.sides[OURS].files.iter().any(|file| !file.has_ids[ACCOUNT])
        {
            return Err(Error::Request("--account needs a bill that names accounts".into()));
        }
        let mut sides = std::mem::take(&mut matching.sides);
        for (index, side) in sides.iter_mut().enumerate() {
            matching.number(side, &names, index == OURS);
        }
        matching.sides = sides;
        matching.choose_grains();
        Ok(matching)
    }

    /// The reader's lists, with their ids mapped to ours.
    fn names(&self, reader: &BillReader) -> Vec<Vec<[String; 3]>> {
        let settings = &self.config.reconciling;
        let mut lists = Vec::new();
        for names in &reader.names {
            let names = names.lock().unwrap_or_else(PoisonError::into_inner);
            let mut list = vec![<[String; 3]>::default(); names.len()];
            for (name, &number) in names.iter() {
                list[number as usize] = ids_in(name);
            }
            for [account, _, product] in &mut list {
                for (id, ours) in [(account, &settings.accounts), (product, &settings.products)] {
                    if let Some(our_id) = ours.get(id) {
                        id.clone_from(our_id);
                    }
                }
            }
            lists.push(list);
        }
        lists
    }

    /// Leaves out an id that the two sides name in different ways.
    fn compare_ids(&mut self, names: &[Vec<[String; 3]>], warnings: &mut Vec<String>) {
        let [theirs, ours] = self.sides.each_ref().map(|side| {
            let mut is_used = Vec::from_iter(names.iter().map(|list| vec![false; list.len()]));
            for chunk in side.files.iter().flat_map(|file| &file.chunks) {
                for line in &chunk.lines {
                    is_used[chunk.names][line.series as usize] |= self.is_compared(line);
                }
            }
            let used = || names.iter().flatten().zip(is_used.iter().flatten()).filter(|(_, is_used)| **is_used);
            [ACCOUNT, RESOURCE, PRODUCT]
                .map(|id| HashSet::from_iter(used().map(|(ids, _)| ids[id].as_str()).filter(|id| !id.is_empty())))
        });
        let shares_resources = !theirs[RESOURCE].is_disjoint(&ours[RESOURCE]);
        for id in [ACCOUNT, PRODUCT].into_iter().filter(|&id| !ours[id].is_empty()) {
            let name = ID_NAMES[id];
            let unknown = BTreeSet::from_iter(theirs[id].difference(&ours[id]));
            let shown = Vec::from_iter(unknown.iter().take(5).map(|id| format!("`{}`", excerpt(id)))).join(", ");
            let remedy = format!("if those are other names for ours, map them under `reconcile.{name}s` in the config");
            if self.uses[id]
                && shares_resources
                && (id == PRODUCT || self.request.accounts.is_empty())
                && theirs[id].is_disjoint(&ours[id])
            {
                self.uses[id] = false;
                warnings.push(format!(
                    "the bills share no {name}, so {name}s are not compared. Theirs has {shown}; {remedy}"
                ));
            } else if self.uses[id] && !unknown.is_empty() {
                warnings.push(format!(
                    "theirs has {} that ours lacks, such as {shown}; {remedy}",
                    counted(unknown.len() as u64, name)
                ));
            }
        }
    }

    /// Makes the lines refer to `ids`, and drops those of accounts that are not wanted.
    fn number(&mut self, side: &mut Side, names: &[Vec<[String; 3]>], is_ours: bool) {
        const UNSEEN: u32 = u32::MAX;
        const DROPPED: u32 = u32::MAX - 1;
        let accounts = &self.request.accounts;
        let mut known = Vec::from_iter(names.iter().map(|list| vec![UNSEEN; list.len()]));
        for chunk in side.files.iter_mut().flat_map(|file| &mut file.chunks) {
            chunk.lines.retain_mut(|line| {
                let number = &mut known[chunk.names][line.series as usize];
                if *number == UNSEEN {
                    let ids = &names[chunk.names][line.series as usize];
                    let is_dropped =
                        !accounts.is_empty() && (is_ours || self.uses[ACCOUNT]) && !accounts.contains(&ids[ACCOUNT]);
                    let key = std::array::from_fn(|id| if self.uses[id] { ids[id].clone() } else { String::new() });
                    *number = if is_dropped { DROPPED } else { self.series(key, ids, is_ours) };
                }
                line.series = *number;
                *number != DROPPED
            });
        }
        self.grains.resize(self.ids.len(), Grain::Hour);
    }

    /// An id that is not compared is still shown, if our lines agree on it.
    fn series(&mut self, key: [String; 3], ids: &[String; 3], is_ours: bool) -> u32 {
        let number = *self.numbers.entry(key.clone()).or_insert(self.ids.len() as u32);
        if number as usize == self.ids.len() {
            self.ids.push(key);
            self.is_ours.push(false);
        }
        if !is_ours {
            return number;
        }
        let shown = &mut self.ids[number as usize];
        if self.is_ours[number as usize] {
            for (shown, id) in shown.iter_mut().zip(ids) {
                if shown != id {
                    shown.clear();
                }
            }
        } else {
            self.is_ours[number as usize] = true;
            shown.clone_from(ids);
        }
        number
    }

    fn hour_number(&self, time: i64) -> i64 {
        (time + self.phase_seconds) / HOUR_SECONDS
    }

    fn choose_grains(&mut self) {
        let is_day = |line: &&BillLine| {
            line.period().seconds() == DAY_SECONDS && line.period().start % 900 == 0 && !line.is_prepaid
        };
        let first_day =
            self.sides.iter().find_map(|side| side.lines().find_map_first(|(_, lines)| lines.iter().find(is_day)));
        if let Some(period) =
            first_day.map(BillLine::period).filter(|&period| self.day_zone.day_of(period.start) != period)
        {
            self.day_zone =
                FixedOffset::west_opt((period.start % DAY_SECONDS) as i32).map_or(self.day_zone, Zone::Fixed);
        }
        let grains = Vec::from_iter(self.ids.iter().map(|_| AtomicU8::new(0)));
        self.has_lines = self.sides.each_ref().map(|side| {
            let look = |(_, lines): (u32, &[BillLine])| {
                let mut day = Period::NEVER;
                let mut has_lines = false;
                for line in lines {
                    let period = line.period();
                    let grain = if period.is_empty() || line.is_prepaid {
                        Grain::Month
                    } else if self.hour_number(period.start) == self.hour_number(period.end - 1) {
                        has_lines |= period.seconds() < HOUR_SECONDS;
                        continue;
                    } else {
                        if !day.contains(period.start) {
                            day = self.day_zone.day_of(period.start);
                        }
                        if period.end <= day.end { Grain::Day } else { Grain::Month }
                    };
                    grains[line.series as usize].fetch_max(grain as u8, Relaxed);
                }
                has_lines
            };
            side.lines().map(look).reduce(|| false, |a, b| a | b)
        });
        self.grains = grains
            .into_iter()
            .map(|grain| [Grain::Hour, Grain::Day, Grain::Month][usize::from(grain.into_inner())])
            .collect();
    }

    pub fn grain(&self, series: u32) -> Grain {
        self.grains[series as usize]
    }

    /// The start of the hour or day around a time.
    pub fn slot_start(&self, time: i64, grain: Grain) -> i64 {
        if grain == Grain::Day { self.day_zone.day_of(time).start } else { self.hour_number(time) * HOUR_SECONDS }
    }

    pub fn grains_used(&self) -> Vec<&'static str> {
        let finest = if self.has_lines == [true; 2] { "line" } else { "hour" };
        let name = |grain: &Grain| match grain {
            Grain::Hour => finest,
            Grain::Day => "day",
            Grain::Month => "month",
        };
        BTreeSet::from_iter(&self.grains).into_iter().map(name).collect()
    }

    pub fn matched_by(&self) -> Vec<&'static str> {
        ID_NAMES.into_iter().zip(self.uses).filter_map(|(name, is_used)| is_used.then_some(name)).collect()
    }

    #[inline]
    pub fn month(&self, line: &BillLine) -> Month {
        line.month().or(self.request.month).unwrap_or(Month::from_number(0))
    }

    #[inline]
    pub fn is_compared(&self, line: &BillLine) -> bool {
        self.request.month.is_none_or(|month| {
            self.month(line) == month
                || (line.is_billed_late && !self.request.against.is_empty() && self.month(line) == month.next())
        })
    }

    /// The series, then the billing month in 12 bits and the hour or day in 20.
    #[inline]
    fn key(&self, line: &BillLine, day: &mut Period) -> u64 {
        let start = line.period().start;
        let slot = match self.grain(line.series) {
            Grain::Month => 0,
            Grain::Hour => self.hour_number(start),
            Grain::Day => {
                if !day.contains(start) {
                    *day = self.day_zone.day_of(start);
                }
                self.hour_number(day.start)
            }
        };
        u64::from(line.series) << 32 | (self.month(line).number() as u64 & 0xfff) << 20 | slot as u64 & 0xf_ffff
    }

    pub fn totals(&self, warnings: &mut Vec<String>) -> Result<[Bill; 2]> {
        let mut bills = <[Bill; 2]>::default();
        for ((side, bill), whose) in self.sides.iter().zip(&mut bills).zip(["their", "our"]) {
            let mut others = Bill::default();
            let mut size = 0_u128;
            for line in side.files.iter().flat_map(|file| &file.chunks).flat_map(|chunk| &chunk.lines) {
                let amounts = [Some(line.payable), line.list_price(), line.discount()];
                size += amounts.into_iter().flatten().map(|amount| amount.units().unsigned_abs()).max().unwrap_or(0);
                if size >= 10_u128.pow(37) {
                    return Err(Error::Refused(format!("{whose} bill comes to more than the limit of 10^19")));
                }
                let sum = if self.is_compared(line) { &mut *bill } else { &mut others };
                sum.lines += 1;
                sum.total += line.payable;
            }
            bill.layouts = BTreeSet::from_iter(side.files.iter().map(|file| file.layout)).into_iter().collect();
            if others.lines > 0 {
                let lines = counted(others.lines, "line");
                let total = others.total;
                warnings.push(format!("{whose} bill has {lines} of other months, for {total}, which are left out"));
            }
        }
        Ok(bills)
    }

    pub fn unequal_keys(&self) -> Result<HashSet<u64>> {
        let new = || Vec::from_iter((0..PARTITIONS).map(|_| Rows::<1>::default()));
        let partitioned = |side: &Side| {
            let add = |mut partitions: Vec<Rows<1>>, (_, lines): (u32, &[BillLine])| {
                let mut day = Period::NEVER;
                for line in lines.iter().filter(|line| line.payable != Precise::ZERO && self.is_compared(line)) {
                    let key = self.key(line, &mut day);
                    partitions[((key >> 32) + key) as usize % PARTITIONS].push(key, [line.payable.units()]);
                }
                partitions
            };
            side.lines().fold(new, add).collect::<Vec<_>>()
        };
        let mut pairs = Vec::from_iter((0..PARTITIONS).map(|_| <[Vec<Rows<1>>; 2]>::default()));
        for (index, side) in self.sides.iter().enumerate() {
            for partitions in partitioned(side) {
                for (pair, rows) in pairs.iter_mut().zip(partitions) {
                    pair[index].push(rows);
                }
            }
        }
        let joined = |pieces: Vec<Rows<1>>| {
            let mut all = Rows::default();
            for rows in pieces {
                all.append(rows);
            }
            all
        };
        // Polars has threads of its own, and one of ours that waited for them would take on the next pair, and so on.
        let keys = pairs.into_iter().map(|pair| unequal_keys(pair.map(joined))).collect::<Result<Vec<_>>>()?;
        Ok(keys.into_iter().flatten().collect())
    }

    /// The lines of these series, in order of key.
    pub fn lines_of(
        &self,
        series: impl Iterator<Item = u32>,
        is_wanted: impl Fn(u64, &BillLine) -> bool + Sync,
    ) -> Vec<Keyed<'_>> {
        let mut has = vec![false; self.ids.len()];
        for number in series {
            has[number as usize] = true;
        }
        let mut all = Vec::new();
        for (side, bill) in self.sides.iter().enumerate() {
            all.par_extend(bill.lines().flat_map_iter(|(file, lines)| {
                let mut day = Period::NEVER;
                let keyed = lines.iter().filter(|line| has[line.series as usize]).map(move |line| Keyed {
                    key: self.key(line, &mut day),
                    side,
                    file,
                    line,
                });
                keyed.filter(|keyed| is_wanted(keyed.key, keyed.line))
            }));
        }
        all.par_sort_unstable_by_key(|keyed| (keyed.key, keyed.side, keyed.file, keyed.line.line));
        all
    }

    /// Reads as much of our bills for the months before and after as could hold what seems to be missing.
    pub fn add_neighbours(
        &mut self,
        reader: &BillReader,
        states: &States,
        month: Month,
        gaps: &[Gap],
        warnings: &mut Vec<String>,
    ) {
        let has_others = self.sides[THEIRS].lines().any(|(_, lines)| lines.iter().any(|line| !self.is_compared(line)));
        let sought =
            gaps.iter().filter(|gap| gap.first_lines[OURS].is_none() || (has_others && gap.cause == Cause::OnlyOurs));
        let reach = |gap: &Gap| {
            if self.grain(gap.series) == Grain::Month { Period::ALWAYS } else { gap.period.widened(DAY_SECONDS) }
        };
        let window = sought.map(reach).fold(Period::NEVER, Period::hull);
        if window.is_empty() {
            return;
        }
        let is_wanted = |kind| if let FileKind::Hour { hour, .. } = kind { hour.overlaps(window) } else { true };
        for neighbour in [month.previous(), month.next()] {
            match Side::of_states(reader, states, neighbour, is_wanted) {
                Ok(mut side) => {
                    self.number(&mut side, &self.names(reader), true);
                    self.sides[OURS].files.append(&mut side.files);
                }
                Err(error) => {
                    warnings.push(format!("charges that we billed in {neighbour} cannot be recognised: {error}"))
                }
            }
        }
    }
}
