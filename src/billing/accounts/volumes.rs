//! Volumes through allowances, quotas, packs and tiers: hour by hour, and within an hour by resource.

use serde::{Deserialize, Serialize};
use serde_json::json;

use super::covers::{Covers, DayUse};
use super::cycles::{Piece, stable_hash};
use super::meter::{Meter, Plain};
use crate::Result;
use crate::base::calendar::{Month, Timestamp};
use crate::base::money::{Quantity, UnitPrice};
use crate::base::notice::{Notice, NoticeKind, PendingNotice};
use crate::billing::lines::{SingleLine, Span};
use crate::billing::usage::Record;
use crate::config::{DatedPrice, Metering};

/// How much of one product has been billed in a month, which decides its tier.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct MonthUse {
    pub until: Timestamp,
    billed: Quantity,
}

/// In the order in which they are drawn on.
#[derive(Clone, Copy)]
enum CoverKind {
    Allowance,
    Quota,
    Pack,
    BeyondQuota,
}

/// The lines that one resource's hour of a volume falls into, and what is left of the record at hand.
#[derive(Default)]
struct Shares {
    lines: Vec<(u32, Option<String>, UnitPrice, Quantity)>,
    left: Quantity,
}

impl Shares {
    /// Takes up to `room` of what is left, and returns how much that was.
    fn take(&mut self, room: Quantity, rank: u32, cover: Option<String>, price: UnitPrice) -> Quantity {
        let taken = room.min(self.left);
        self.left = self.left.saturating_sub(taken);
        match self.lines.iter_mut().find(|line| (line.0, &line.1, line.2) == (rank, &cover, price)) {
            Some(line) => line.3 = line.3.saturating_add(taken),
            None => self.lines.extend((taken > Quantity::ZERO).then_some((rank, cover, price, taken))),
        }
        taken
    }

    /// Draws on a cover of `size`, of which `used` is gone.
    fn draw(&mut self, kind: CoverKind, name: String, size: Quantity, used: &mut Quantity) {
        let rank = (kind as u32) << 24 | stable_hash(&name) >> 8;
        *used = used.saturating_add(self.take(size.saturating_sub(*used), rank, Some(name), UnitPrice::default()));
    }
}

impl<'r> Meter<'_, 'r> {
    pub(super) fn rate_volumes(&mut self, plain: &[Plain<'r>], covers: &Covers) -> Result<()> {
        let (snapshot, prices) = (self.snapshot, self.snapshot.prices);
        let all =
            plain.iter().enumerate().flat_map(|(index, plain)| plain.volumes.iter().map(move |volume| (index, volume)));
        let mut all = Vec::from_iter(all);
        all.sort_by_cached_key(|&(index, (span, _))| {
            (snapshot.zone.hour_of(span.period.start).start, index, span.period.start)
        });
        for (index, (span, records)) in all {
            let product = prices.metered(
                snapshot.catalog_at(span.period.start),
                self.name(span.product),
                Metering::Volume,
                span.period.start,
            );
            let Some(product) = product.filter(|_| prices.is_special(span.product)) else {
                self.out.spans[index].push(span.clone());
                continue;
            };
            let mut shares = Shares::default();
            for &record in records {
                if !product.requires.is_empty() && covers.held_until(&product.requires, record.start, 0) == record.start
                {
                    let (name, bases) = (self.name(span.product), product.requires.join("` or `"));
                    self.refuse(index, record, format!("`{name}` is an add-on, and the account has no `{bases}` then"));
                    continue;
                }
                shares.left = record.quantity;
                self.cover(span, record, covers, &mut shares);
                let suspensions = snapshot.suspensions_of(self.resources[index].ids().0);
                DatedPrice::at(&product.prices, record.start)
                    .filter(|_| !suspensions.is_some_and(|suspensions| suspensions.is_frozen(record.start)))
                    .into_iter()
                    .for_each(|dated| self.tier(span, dated, &mut shares));
            }
            for (rank, cover, price, quantity) in shares.lines {
                if !price.covers(quantity, 20) {
                    return Err(snapshot.too_large(self.resources[index], span.product, span.period));
                }
                let span = Span { quantity, rate: prices.repriced(span.rate, price)?, ..span.clone() };
                self.add(index, Piece { span, extra_seconds: 0, cover, rank }, product.cycle);
            }
        }
        Ok(())
    }

    fn cover(&mut self, span: &Span, record: &Record, covers: &Covers, shares: &mut Shares) {
        let (name, time, catalog) = (self.name(span.product), record.start, self.snapshot.catalog_at(record.start));
        let day = self.state.days.entry(name.to_owned()).or_default();
        if day.until <= time {
            *day = DayUse { until: self.snapshot.zone.day_of(time).end, ..DayUse::default() };
        }
        if let Some((size, by)) = covers.daily(catalog, name, time, |product| &product.daily_allowance) {
            shares.draw(CoverKind::Allowance, format!("allowance of {by}"), size, &mut day.allowance);
        }
        let quota = covers.daily(catalog, name, time, |product| &product.daily_quota);
        if let Some((size, by)) = &quota {
            let had_room = day.quota < *size;
            shares.draw(CoverKind::Quota, format!("quota of {by}"), *size, &mut day.quota);
            if had_room && day.quota >= *size {
                let until = day.until;
                self.notify_quota_spent(name, *size, time, until);
            }
        }

        let mut buckets =
            Vec::from_iter(self.judged.contracts.buckets().filter(|(_, bucket)| bucket.period.contains(time)));
        buckets.sort_by_key(|(_, bucket)| bucket.period.end);
        for (resource, bucket) in buckets {
            let grants = || bucket.grants.iter().filter(|(from, _, _)| *from <= time);
            let size =
                grants().filter_map(|(_, _, amounts)| amounts.get(name).copied()).reduce(Quantity::saturating_add);
            if let Some((size, (_, pack, _))) = size.zip(grants().next_back()) {
                let uses =
                    self.state.packs.entry(resource.to_owned()).or_default().entry(bucket.period.start).or_default();
                shares.draw(
                    CoverKind::Pack,
                    format!("pack {pack}, {resource}"),
                    size,
                    uses.entry(name.to_owned()).or_default(),
                );
            }
        }
        if let Some((_, by)) = quota {
            shares.draw(
                CoverKind::BeyondQuota,
                format!("beyond the quota of {by}"),
                shares.left,
                &mut Quantity::default(),
            );
        }
    }

    /// Bills what no cover took, by the account's billed total for the month.
    fn tier(&mut self, span: &Span, dated: &DatedPrice, shares: &mut Shares) {
        let (zone, name) = (self.snapshot.zone, self.name(span.product));
        let month = self.state.months.entry(name.to_owned()).or_default();
        if month.until <= span.period.start {
            *month = MonthUse { until: Month::of(span.period.start, zone).period(zone).end, billed: Quantity::ZERO };
        }
        while shares.left > Quantity::ZERO {
            let (number, price, end) = dated.tier(month.billed);
            let room = end.map_or(shares.left, |end| end.saturating_sub(month.billed));
            month.billed =
                month.billed.saturating_add(shares.take(room, SingleLine::PLAIN_RANK + number as u32, None, price));
        }
    }

    fn notify_quota_spent(&mut self, product: &str, size: Quantity, time: Timestamp, until: Timestamp) {
        let (account, zone) = (self.resources[0].ids().0, self.snapshot.zone);
        let until = zone.format(until);
        let message = format!(
            "{account} has spent its daily quota of {size} of `{product}`. Further use should be blocked until {until}."
        );
        let details = json!({"product": product, "quota": size, "until": until});
        let notice = Notice::new(
            NoticeKind::QuotaSpent,
            &format!("{account}\0{product}\0{until} {size}"),
            zone.format(time),
            message,
            details,
        );
        self.out.notices.push(PendingNotice::new(time, notice.about(account)));
    }
}
