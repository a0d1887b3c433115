//! Allowances, quotas and packs, drawn on record by record.

use std::collections::BTreeSet;
use std::ops::Range;

use super::spans::Span;
use super::{Catalog, Cycle, Fraction, Grant, Product, Rule, Tally};
use crate::model::world::Usage;

/// What an account holds, prepaid or running.
#[derive(Default)]
pub struct Holdings {
    pub spans: Vec<Span>,
    pub packs: Vec<Pack>,
}

pub struct Pack {
    pub resource: &'static str,
    pub times: Range<i64>,
    pub expiry: i64,
    /// The purchase, and then each upgrade.
    pub fillings: Vec<Filling>,
}

pub struct Filling {
    pub time: i64,
    pub product: &'static str,
    /// How many times the product's amounts it adds.
    pub multiple: Fraction,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Source {
    Allowance,
    Quota,
    Pack { resource: &'static str },
    BeyondQuota,
}

#[derive(Clone)]
pub struct Cover {
    source: Source,
    /// As the bill gives it.
    pub name: String,
}

/// A day's allowance or quota.
struct DailyAmount {
    amount: Fraction,
    /// The products that grant it.
    grantors: String,
}

/// A part of a volume record. Without a cover it is billed.
#[derive(Clone)]
pub struct Portion {
    pub resource: &'static str,
    pub product: &'static str,
    pub time: i64,
    pub quantity: Fraction,
    pub cover: Option<Cover>,
}

fn amount_of(grants: &[Grant], product: &str) -> Fraction {
    grants.iter().filter(|grant| grant.product == product).map(|grant| grant.amount).sum()
}

/// One account's covers, and what has been taken from them.
struct Covers<'a> {
    catalog: &'a Catalog,
    holdings: &'a Holdings,
    portions: Vec<Portion>,
    tally: &'a mut Tally,
}

impl Covers<'_> {
    /// The day's amount for all that is held in the record's hour. Holdings may change only on the hour.
    fn daily_amount(&self, record: &Portion, grants: fn(&Product) -> &[Grant]) -> DailyAmount {
        let hour = self.catalog.calendar.hour(record.time);
        let mut amount = Fraction::ZERO;
        let mut grantors = BTreeSet::new();
        for span in self.holdings.spans.iter().filter(|span| span.times.contains(&hour.start)) {
            let per_unit = amount_of(grants(self.catalog.product(span.product)), record.product);
            if per_unit > Fraction::ZERO {
                amount += per_unit * span.quantity;
                grantors.insert(span.product);
            }
        }
        DailyAmount { amount, grantors: Vec::from_iter(grantors).join(" and ") }
    }

    fn taken(&self, product: &str, counts: impl Fn(&Portion) -> bool) -> Fraction {
        let portions = self.portions.iter().filter(|portion| portion.product == product && counts(portion));
        portions.map(|portion| portion.quantity).sum()
    }

    fn taken_today(&self, record: &Portion, source: Source) -> Fraction {
        let day = self.catalog.calendar.cycle(Cycle::Day, record.time);
        self.taken(record.product, |portion| portion.is_from(source) && day.contains(&portion.time))
    }

    /// Covers as much of `rest` as is available, and says whether that was anything.
    fn take(&mut self, rest: &mut Portion, available: Fraction, cover: Cover) -> bool {
        let quantity = rest.quantity.min(available);
        if quantity <= Fraction::ZERO {
            return false;
        }
        self.portions.push(Portion { quantity, cover: Some(cover), ..*rest });
        rest.quantity -= quantity;
        true
    }

    fn left_in(&self, pack: &Pack, record: &Portion) -> Fraction {
        let mut amount = Fraction::ZERO;
        for filling in pack.fillings.iter().filter(|filling| filling.time <= record.time) {
            amount += filling.multiple * amount_of(&self.catalog.product(filling.product).pack, record.product);
        }
        amount - self.taken(record.product, |portion| portion.is_from_pack(pack.resource))
    }

    fn take_from_packs(&mut self, rest: &mut Portion) {
        let mut packs = Vec::from_iter(&self.holdings.packs);
        packs.retain(|pack| pack.times.start <= rest.time && self.left_in(pack, rest) > Fraction::ZERO);
        if packs.iter().any(|pack| pack.expiry <= rest.time) {
            self.tally.count(Rule::PackLapsed);
        }
        packs.retain(|pack| rest.time < pack.times.end);
        packs.sort_by_key(|pack| pack.expiry);

        for (index, pack) in packs.iter().enumerate() {
            let latest = pack.fillings.iter().rfind(|filling| filling.time <= rest.time).unwrap();
            let name = format!("(pack {}, {})", latest.product, pack.resource);
            let cover = Cover { source: Source::Pack { resource: pack.resource }, name };
            if !self.take(rest, self.left_in(pack, rest), cover) {
                break;
            }
            self.tally.count(Rule::PackDrawn);
            if rest.quantity > Fraction::ZERO {
                self.tally.count(Rule::PackSpent);
            }
            if index + 1 < packs.len() {
                self.tally.count(Rule::PackChosenByExpiry);
            }
            if latest.time > pack.times.start {
                self.tally.count(Rule::PackUpgraded);
            }
            if pack.times.start < self.catalog.calendar.cycle(Cycle::Month, rest.time).start {
                self.tally.count(Rule::PackDrawnInLaterMonth);
            }
        }
    }

    fn cover(&mut self, mut rest: Portion) {
        let allowance = self.daily_amount(&rest, |product| &product.daily_allowance);
        let allowance_left = allowance.amount - self.taken_today(&rest, Source::Allowance);
        let cover = Cover { source: Source::Allowance, name: format!("(allowance of {})", allowance.grantors) };
        if self.take(&mut rest, allowance_left, cover) {
            self.tally.count(if rest.quantity > Fraction::ZERO { Rule::AllowanceSpent } else { Rule::AllowanceDrawn });
        }

        let quota = self.daily_amount(&rest, |product| &product.daily_quota);
        let quota_left = quota.amount - self.taken_today(&rest, Source::Quota);
        let cover = Cover { source: Source::Quota, name: format!("(quota of {})", quota.grantors) };
        if self.take(&mut rest, quota_left, cover) {
            self.tally.count(Rule::QuotaDrawn);
        }

        self.take_from_packs(&mut rest);

        if rest.quantity > Fraction::ZERO {
            if quota.amount > Fraction::ZERO {
                let name = format!("(beyond the quota of {})", quota.grantors);
                rest.cover = Some(Cover { source: Source::BeyondQuota, name });
                self.tally.count(Rule::QuotaExceeded);
            }
            self.portions.push(rest);
        }
    }
}

impl Portion {
    fn is_from(&self, source: Source) -> bool {
        self.cover.as_ref().is_some_and(|cover| cover.source == source)
    }

    pub fn is_from_pack(&self, resource: &'static str) -> bool {
        self.is_from(Source::Pack { resource })
    }
}

/// Splits one account's volumes by what covers them, hour by hour, and within an hour in order of resource id.
pub fn portions(catalog: &Catalog, volumes: &[Usage], holdings: &Holdings, tally: &mut Tally) -> Vec<Portion> {
    let mut volumes = volumes.to_vec();
    volumes.sort_by_key(|volume| (catalog.calendar.hour(volume.time).start, volume.resource, volume.time));
    let mut covers = Covers { catalog, holdings, portions: Vec::new(), tally };
    for volume in volumes {
        let (_, resource) = volume.resource;
        let quantity = Fraction::new(volume.thousandths.unwrap(), 1000);
        covers.cover(Portion { resource, product: volume.product.unwrap(), time: volume.time, quantity, cover: None });
    }
    covers.portions
}
