//! Why the lines of one key differ.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt::Display;

use foldhash::HashSet;
use rayon::prelude::*;

use super::matching::{Grain, Keyed, Matching};
use super::{Cause, FileLine, Gap, OURS, THEIRS};
use crate::base::calendar::Period;
use crate::base::money::Precise;
use crate::ingest::bill::BillLine;

/// What some lines of one side come to. A figure is `None` unless every line gives it.
struct Sums {
    lines: i64,
    payable: Precise,
    list_price: Option<Precise>,
    discount: Option<Precise>,
    usage: Option<Precise>,
    prices: Option<BTreeSet<Precise>>,
    seconds: i64,
    /// How far its list price can be off by rounding alone.
    slack: Precise,
}

impl Sums {
    /// How far another way of rounding could move the payable. Rounding up takes a round-off of half a cent.
    fn leeway(&self, places: u32) -> Precise {
        let round_off =
            self.list_price.zip(self.discount).map(|(list_price, discount)| list_price - discount - self.payable);
        let most = Precise::step(places).times(self.lines);
        round_off.map_or(most, |round_off| most.min(round_off.abs().times(2)))
    }
}

fn sign(line: &BillLine) -> i64 {
    if line.payable < Precise::ZERO || line.list_price().is_some_and(|price| price < Precise::ZERO) { -1 } else { 1 }
}

fn payable(lines: &[Keyed]) -> Precise {
    lines.iter().map(|keyed| keyed.line.payable).sum()
}

/// What makes lines equal.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct LotKey {
    start: i64,
    end: i64,
    payable: Precise,
}

/// Lines, in lots of equal ones.
type Lots<'a> = BTreeMap<LotKey, Vec<Keyed<'a>>>;

/// Leaves out the lines that are reversed, and their reversals.
fn net<'a>(lines: &[Keyed<'a>]) -> Lots<'a> {
    let mut lots = Lots::new();
    for &keyed in lines {
        let line = keyed.line;
        let Period { start, end } = line.period();
        let is_reversed = |other: &Keyed| {
            other.line.list_price().map(|list| -list) == line.list_price() && sign(other.line) != sign(line)
        };
        if let Some(opposites) = lots.get_mut(&LotKey { start, end, payable: -line.payable })
            && let Some(reversed) = opposites.iter().position(is_reversed)
        {
            opposites.remove(reversed);
        } else {
            lots.entry(LotKey { start, end, payable: line.payable }).or_default().push(keyed);
        }
    }
    lots.retain(|_, lot| !lot.is_empty());
    lots
}

/// The lines of each side that have no equal on the other.
fn unmatched<'a>(theirs: Lots<'a>, mut ours: Lots<'a>) -> [Vec<Keyed<'a>>; 2] {
    let mut only_theirs = Vec::new();
    for (key, their_lot) in theirs {
        let our_lot = ours.entry(key).or_default();
        let matched = their_lot.len().min(our_lot.len());
        our_lot.drain(..matched);
        only_theirs.extend(&their_lot[matched..]);
    }
    [only_theirs, ours.into_values().flatten().collect()]
}

impl Matching<'_> {
    pub fn explain(&self, keys: &HashSet<u64>) -> Vec<Gap> {
        let series = keys.iter().map(|key| (key >> 32) as u32);
        self.gaps_in(&self.lines_of(series, |key, line| keys.contains(&key) && self.is_compared(line)))
    }

    /// `lines` are in order of key.
    pub fn gaps_in(&self, lines: &[Keyed]) -> Vec<Gap> {
        lines.par_chunk_by(|a, b| a.key == b.key).flat_map_iter(|lines| self.gaps_of_key(lines)).collect()
    }

    fn gaps_of_key(&self, lines: &[Keyed]) -> Vec<Gap> {
        let (theirs, ours) = lines.split_at(lines.partition_point(|keyed| keyed.side == THEIRS));
        let mut surplus = payable(ours) - payable(theirs);
        if surplus == Precise::ZERO {
            return Vec::new();
        }
        let mut theirs = net(theirs);
        let mut ours = net(ours);
        let mut gaps = Vec::new();
        for side in [THEIRS, OURS] {
            let (lots, other_lots) = if side == THEIRS { (&mut theirs, &ours) } else { (&mut ours, &theirs) };
            for (key, lot) in lots {
                let kept = other_lots.get(key).map_or(1, Vec::len);
                let change = if side == THEIRS { key.payable } else { -key.payable };
                // Equal lines can be sound, so one is a duplicate only if the bills come closer without it.
                while lot.len() > kept && (surplus + change).abs() < surplus.abs() {
                    let extra = lot.split_off(lot.len() - 1);
                    let mut sides = [&[][..]; 2];
                    sides[side] = &extra;
                    gaps.push(self.gap(sides, Cause::Duplicate, format!("it repeats line {}", lot[0].line.line)));
                    surplus += change;
                }
            }
        }
        if surplus != Precise::ZERO {
            let [theirs, ours] = unmatched(theirs, ours);
            let (cause, note) = if ours.is_empty() && !theirs.is_empty() {
                (Cause::OnlyTheirs, String::new())
            } else if theirs.is_empty() && !ours.is_empty() {
                (Cause::OnlyOurs, String::new())
            } else {
                self.cause(&self.sums(&theirs), &self.sums(&ours), self.grain(lines[0].line.series))
            };
            gaps.push(self.gap([&theirs, &ours], cause, note));
        }
        gaps
    }

    fn gap(&self, sides: [&[Keyed]; 2], cause: Cause, note: String) -> Gap {
        let lines = || sides.iter().copied().flatten().map(|keyed| keyed.line);
        let first = if sides[THEIRS].is_empty() { sides[OURS][0].line } else { sides[THEIRS][0].line };
        Gap {
            series: first.series,
            month: self.month(first),
            period: lines().map(BillLine::period).filter(|period| !period.is_empty()).fold(Period::NEVER, Period::hull),
            cause,
            amounts: sides.map(payable),
            first_lines: sides
                .map(|side| side.iter().map(|keyed| FileLine { file: keyed.file, line: keyed.line.line }).min()),
            note: if note.is_empty() { None } else { Some(note.into()) },
        }
    }

    fn sums(&self, side: &[Keyed]) -> Sums {
        let lines = || side.iter().map(|keyed| keyed.line);
        let step = |keyed: &Keyed| {
            Precise::step(self.sides[keyed.side].files[keyed.file as usize].traits.places.max(self.places))
        };
        let usage = lines().try_fold(0_i128, |sum, line| {
            sum.checked_add(line.usage()?.units()).filter(|sum| sum.unsigned_abs() < 1 << 125)
        });
        Sums {
            lines: side.len() as i64,
            payable: payable(side),
            list_price: lines().map(BillLine::list_price).sum(),
            discount: lines().map(BillLine::discount).sum(),
            usage: usage.map(Precise::from_units),
            prices: lines().map(BillLine::unit_price).collect(),
            seconds: lines().map(|line| line.period().seconds() * sign(line)).sum(),
            slack: side.iter().map(step).sum(),
        }
    }

    fn cause(&self, theirs: &Sums, ours: &Sums, grain: Grain) -> (Cause, String) {
        use Comparison::{Differs, Same, Unknown};

        let slack = theirs.slack.max(ours.slack).max(Precise::step(7));
        let lines = theirs.lines.max(ours.lines);
        let list_price = compare("list price", theirs.list_price, ours.list_price, slack);
        let discount = compare("discount", theirs.discount, ours.discount, slack);
        let price = compare_prices(theirs, ours);
        let mut usage = compare("usage", theirs.usage, ours.usage, Precise::step(4).times(lines));
        if usage == Unknown && grain == Grain::Hour && self.has_lines == [true; 2] && theirs.seconds != ours.seconds {
            usage = differs("seconds", theirs.seconds, ours.seconds);
        }
        let is_small = (theirs.payable - ours.payable).abs() <= theirs.leeway(self.places) + ours.leeway(self.places);
        // A usage that is shown to two places does not differ by its rounding.
        let is_usage_near = compare("usage", theirs.usage, ours.usage, Precise::step(2)) == Same;
        match (list_price, usage, price, discount) {
            (Same, _, _, Differs(note)) => (Cause::Discount, note),
            (Same, ..) if is_small => (Cause::Rounding, String::new()),
            (Same, _, _, Unknown) => (Cause::Discount, "the list prices agree".into()),
            (Same, ..) => (Cause::Unexplained, "the list prices and discounts agree, and the payables do not".into()),
            (_, _, Differs(note), _) if is_usage_near => (Cause::Price, note),
            (_, Differs(usage), Differs(price), _) => (Cause::Usage, format!("{usage}; also {price}")),
            (_, Differs(note), ..) => (Cause::Usage, note),
            (_, _, Differs(note), _) | (Differs(note), Same, ..) => (Cause::Price, note),
            (Differs(note), Unknown, Same, _) => (Cause::Usage, format!("{note}, at the same unit price")),
            (Unknown, _, _, Differs(note)) => (Cause::Discount, note),
            (Unknown, ..) if is_small => (Cause::Rounding, String::new()),
            (Unknown, Same, Same, Unknown) => (Cause::Discount, "the usage and the unit prices agree".into()),
            (Unknown | Differs(_), ..) => {
                (Cause::Unexplained, "the bills do not both give the usage or the unit price".into())
            }
        }
    }
}

/// How one figure compares between the bills.
#[derive(PartialEq)]
enum Comparison {
    /// A bill does not give it.
    Unknown,
    Same,
    /// It holds the note that says how.
    Differs(String),
}

fn differs(what: &str, theirs: impl Display, ours: impl Display) -> Comparison {
    Comparison::Differs(format!("{what} {theirs} in theirs, {ours} in ours"))
}

/// Figures that are less than `slack` apart are the same.
fn compare(what: &str, theirs: Option<Precise>, ours: Option<Precise>, slack: Precise) -> Comparison {
    let (Some(theirs), Some(ours)) = (theirs, ours) else { return Comparison::Unknown };
    if (theirs - ours).abs() < slack { Comparison::Same } else { differs(what, theirs.brief(0), ours.brief(0)) }
}

fn compare_prices(theirs: &Sums, ours: &Sums) -> Comparison {
    let (Some(theirs), Some(ours)) = (&theirs.prices, &ours.prices) else { return Comparison::Unknown };
    let shown =
        |prices: &BTreeSet<Precise>| Vec::from_iter(prices.iter().take(5).map(|price| price.brief(0))).join(" and ");
    if theirs == ours { Comparison::Same } else { differs("unit price", shown(theirs), shown(ours)) }
}
