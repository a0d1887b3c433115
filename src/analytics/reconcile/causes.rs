//! Why the lines of one key differ.

use std::collections::{BTreeMap, BTreeSet};

use foldhash::HashSet;
use rayon::prelude::*;

use super::matching::{Grain, Keyed, Matching};
use super::{Cause, Gap};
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
        round_off.map_or(most, |own| most.min(own.abs().times(2)))
    }
}

fn sign(line: &BillLine) -> i64 {
    if line.payable < Precise::ZERO || line.list_price().is_some_and(|own| own < Precise::ZERO) { -1 } else { 1 }
}

fn payable(lines: &[Keyed]) -> Precise {
    lines.iter().map(|own| own.line.payable).sum()
}

/// Without the lines that are reversed, and their reversals. What is left is in lots of equal lines.
fn net<'a>(lines: &[Keyed<'a>]) -> BTreeMap<(i64, i64, Precise), Vec<Keyed<'a>>> {
    let mut lots: BTreeMap<_, Vec<Keyed>> = BTreeMap::new();
    for &own in lines {
        let (Period { start, end }, amount) = (own.line.period(), own.line.payable);
        let is_reversed = |other: &Keyed| {
            other.line.list_price().map(|list| -list) == own.line.list_price() && sign(other.line) != sign(own.line)
        };
        let reversed =
            lots.get_mut(&(start, end, -amount)).and_then(|lot| Some(lot.remove(lot.iter().position(is_reversed)?)));
        if reversed.is_none() {
            lots.entry((start, end, amount)).or_default().push(own);
        }
    }
    lots.retain(|_, lot| !lot.is_empty());
    lots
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
        let (theirs, ours) = lines.split_at(lines.partition_point(|own| own.side == 0));
        let mut surplus = payable(ours) - payable(theirs);
        if surplus == Precise::ZERO {
            return Vec::new();
        }
        let (mut lots, mut gaps) = ([theirs, ours].map(net), Vec::new());
        for side in 0..2 {
            let [theirs, ours] = &mut lots;
            let (own, other) = if side == 0 { (theirs, ours) } else { (ours, theirs) };
            for (key @ (_, _, amount), lot) in own.iter_mut() {
                let (kept, change) = (other.get(key).map_or(1, Vec::len), amount.times(1 - 2 * side as i64));
                // Equal lines can be sound, so one is a duplicate only if the bills come closer without it.
                while lot.len() > kept && (surplus + change).abs() < surplus.abs() {
                    let (extra, mut sides) = (lot.split_off(lot.len() - 1), [&[][..]; 2]);
                    sides[side] = &extra;
                    gaps.push(self.gap(sides, Cause::Duplicate, format!("it repeats line {}", lot[0].line.line)));
                    surplus += change;
                }
            }
        }
        let ([theirs, ours], mut rest) = (&mut lots, <[Vec<Keyed>; 2]>::default());
        for (key, lot) in theirs {
            let other = ours.entry(*key).or_default();
            let matched = lot.len().min(other.len());
            other.drain(..matched);
            rest[0].extend(&lot[matched..]);
        }
        rest[1].extend(ours.values().flatten());
        if surplus != Precise::ZERO {
            let (cause, note) = match rest.each_ref().map(Vec::is_empty) {
                [false, true] => (Cause::OnlyTheirs, String::new()),
                [true, false] => (Cause::OnlyOurs, String::new()),
                _ => self.cause(rest.each_ref().map(|own| self.sums(own)), self.grain(lines[0].line.series)),
            };
            gaps.push(self.gap([&rest[0], &rest[1]], cause, note));
        }
        gaps
    }

    fn gap(&self, sides: [&[Keyed]; 2], cause: Cause, note: String) -> Gap {
        let lines = || sides.iter().copied().flatten().map(|own| own.line);
        let first = if sides[0].is_empty() { sides[1][0].line } else { sides[0][0].line };
        Gap {
            series: first.series,
            month: self.month(first),
            period: lines().map(BillLine::period).filter(|own| !own.is_empty()).fold(Period::NEVER, Period::hull),
            cause,
            amounts: sides.map(payable),
            places: sides.map(|own| own.iter().map(|own| (own.file, own.line.line)).min()),
            note: (!note.is_empty()).then(|| note.into()),
        }
    }

    fn sums(&self, own: &[Keyed]) -> Sums {
        let lines = || own.iter().map(|own| own.line);
        let step =
            |own: &Keyed| Precise::step(self.sides[own.side].files[own.file as usize].traits.places.max(self.places));
        let usage = lines().try_fold(0_i128, |sum, line| {
            sum.checked_add(line.usage()?.units()).filter(|sum| sum.unsigned_abs() < 1 << 125)
        });
        Sums {
            lines: own.len() as i64,
            payable: payable(own),
            list_price: lines().map(BillLine::list_price).sum(),
            discount: lines().map(BillLine::discount).sum(),
            usage: usage.map(Precise::from_units),
            prices: lines().map(BillLine::unit_price).collect(),
            seconds: lines().map(|line| line.period().seconds() * sign(line)).sum(),
            slack: own.iter().map(step).sum(),
        }
    }

    fn cause(&self, [theirs, ours]: [Sums; 2], grain: Grain) -> (Cause, String) {
        let versus = |what: &str, [one, other]: [String; 2]| format!("{what} {one} in theirs, {other} in ours");
        // `None` if a bill does not say. Otherwise the note, if they differ.
        let compare = |what: &str, figures: [Option<Precise>; 2], slack: Precise| {
            let [one, other] = [figures[0]?, figures[1]?];
            Some(((one - other).abs() >= slack).then(|| versus(what, [one, other].map(|own| own.brief(0)))))
        };
        let (slack, lines) = (theirs.slack.max(ours.slack).max(Precise::step(7)), theirs.lines.max(ours.lines));
        let list_price = compare("list price", [theirs.list_price, ours.list_price], slack);
        let discount = compare("discount", [theirs.discount, ours.discount], slack);
        let usage = compare("usage", [theirs.usage, ours.usage], Precise::step(4).times(lines));
        let price = theirs.prices.as_ref().zip(ours.prices.as_ref()).map(|(one, other)| {
            let shown = |prices: &BTreeSet<Precise>| {
                Vec::from_iter(prices.iter().take(5).map(|own| own.brief(0))).join(" and ")
            };
            (one != other).then(|| versus("unit price", [shown(one), shown(other)]))
        });
        let is_timed = grain == Grain::Hour && self.has_lines == [true; 2] && theirs.seconds != ours.seconds;
        let usage = usage
            .or(is_timed.then(|| Some(versus("seconds", [theirs.seconds, ours.seconds].map(|own| own.to_string())))));
        let is_small = (theirs.payable - ours.payable).abs() <= theirs.leeway(self.places) + ours.leeway(self.places);
        // A usage that is shown to two places does not differ by its rounding.
        let is_usage_near = compare("usage", [theirs.usage, ours.usage], Precise::step(2)) == Some(None);
        match (list_price, usage, price, discount) {
            (Some(None), _, _, Some(Some(note))) => (Cause::Discount, note),
            (Some(None), ..) if is_small => (Cause::Rounding, String::new()),
            (Some(None), _, _, None) => (Cause::Discount, "the list prices agree".into()),
            (Some(None), ..) => {
                (Cause::Unexplained, "the list prices and discounts agree, and the payables do not".into())
            }
            (_, _, Some(Some(note)), _) if is_usage_near => (Cause::Price, note),
            (_, Some(Some(usage)), Some(Some(price)), _) => (Cause::Usage, format!("{usage}; also {price}")),
            (_, Some(Some(note)), ..) => (Cause::Usage, note),
            (_, _, Some(Some(note)), _) | (Some(Some(note)), Some(None), ..) => (Cause::Price, note),
            (Some(Some(note)), None, Some(None), _) => (Cause::Usage, format!("{note}, at the same unit price")),
            (None, _, _, Some(Some(note))) => (Cause::Discount, note),
            (None, ..) if is_small => (Cause::Rounding, String::new()),
            (None, Some(None), Some(None), None) => (Cause::Discount, "the usage and the unit prices agree".into()),
            _ => (Cause::Unexplained, "the bills do not both give the usage or the unit price".into()),
        }
    }
}
