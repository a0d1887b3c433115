//! Rules that depend on how long a resource has run: tiers, steps, and add-ons' bases.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::covers::Covers;
use super::cycles::Piece;
use super::meter::{Meter, Plain};
use super::minimum::Life;
use crate::Result;
use crate::base::calendar::{Period, Timestamp};
use crate::base::money::Quantity;
use crate::billing::lines::{SingleLine, Span};
use crate::config::{DatedPrice, Metering, Product};

/// An unbroken stretch of one product and quantity.
#[derive(Clone, Debug, Serialize, Deserialize)]
struct Stretch {
    period: Period,
    quantity: Quantity,
    /// It is an add-on whose base has gone, or was never there.
    is_cut_off: bool,
    has_step: bool,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Timed {
    /// The latest of each product.
    stretches: BTreeMap<String, Stretch>,
    pub(super) life: Option<Life>,
}

impl Timed {
    /// Returns whether anything is left.
    pub(super) fn forget_before(&mut self, time: Timestamp) -> bool {
        self.stretches.retain(|_, stretch| stretch.period.end >= time);
        !self.stretches.is_empty() || self.life.is_some()
    }

    /// Whether its settled lines could change if a record came that starts after them, or `touches_the_end` of them.
    pub(super) fn depends_on_future(&self, touches_the_end: bool) -> bool {
        self.life.as_ref().is_some_and(|life| life.depends_on_future(touches_the_end))
            || (touches_the_end && self.stretches.values().any(|stretch| stretch.has_step))
    }
}

impl<'m, 'r> Meter<'m, 'r> {
    pub(super) fn timed(&mut self, index: usize) -> &mut Timed {
        self.state.timed.entry(self.resources[index].ids().1.to_owned()).or_default()
    }

    /// Returns what really runs, which leaves out add-ons that have no base among `metered`.
    pub(super) fn rate_timed(
        &mut self,
        index: usize,
        plain: &Plain<'r>,
        metered: &Covers,
        window: Period,
    ) -> Result<Vec<Span>> {
        let mut running = Vec::new();
        for (place, whole) in plain.timed.iter().enumerate().filter(|(_, span)| span.period.start < window.end) {
            let (name, mut span) =
                (self.name(whole.product), Span { period: whole.period.within(window), ..whole.clone() });
            let catalog = self.snapshot.catalog_at(span.period.start);
            let Some(product) = self.snapshot.prices.metered(catalog, name, Metering::Duration, span.period.start)
            else {
                continue;
            };
            let Period { start, end } = span.period;
            let goes_on =
                |next: &Span| (next.period.start, next.product, next.quantity) == (end, span.product, span.quantity);
            let mut later = plain.timed[place + 1..].iter().take_while(|next| next.period.start <= end);
            let mut is_finished = whole.period.end == end && !later.any(goes_on);

            let earlier = self.timed(index).stretches.remove(name);
            let earlier = earlier.filter(|stretch| stretch.period.end == start && stretch.quantity == span.quantity);
            let since = earlier.as_ref().map_or(start, |stretch| stretch.period.start);
            let base_ends = match &earlier {
                Some(stretch) if stretch.is_cut_off => start,
                _ if product.requires.is_empty() => Period::FOREVER,
                _ => metered.held_until(&product.requires, start, end + 1),
            };
            let (period, has_step) = (Period::new(since, end), product.step_seconds.is_some());
            let stretch = Stretch { period, quantity: span.quantity, is_cut_off: base_ends <= end, has_step };
            self.timed(index).stretches.insert(name.to_owned(), stretch);
            if base_ends <= end {
                (span.period.end, is_finished) = (base_ends, true);
            }
            if !span.period.is_empty() {
                self.begin_life(index, &span, product)?;
                running.push((span, product, since, is_finished));
            } else if let Some(source) = plain
                .sources
                .iter()
                .find(|source| earlier.is_none() && source.1 == span.product && source.0.contains(start))
            {
                let bases = product.requires.join("` or `");
                let cause = format!(
                    "`{name}` is an add-on that takes the billing mode of its base, and no pay-per-use `{bases}` is running"
                );
                self.refuse(index, source.2, cause);
            }
        }
        // Only now is it known which of them count toward a minimum.
        for (span, product, since, is_finished) in &running {
            self.bill_timed(index, span, product, *since, *is_finished)?;
        }
        Ok(running.into_iter().map(|(span, ..)| span).collect())
    }

    /// Cuts a span at its tiers. A finished one is rounded up to whole steps on its last line.
    fn bill_timed(
        &mut self,
        index: usize,
        span: &Span,
        product: &Product,
        since: Timestamp,
        is_finished: bool,
    ) -> Result<()> {
        let (prices, mut start) = (self.snapshot.prices, span.period.start);
        if let Some(life) = &mut self.timed(index).life {
            life.billed_until = life.billed_until.max(span.period.end);
        }
        while let Some(dated) = DatedPrice::at(&product.prices, start).filter(|_| start < span.period.end) {
            let (_, price, tier_end) = dated.tier(Quantity::whole((start - since) as u64));
            let tier_end = tier_end.and_then(Quantity::to_whole).map(|seconds| since + seconds as i64);
            let dates = product.prices.iter().skip(1).map(|dated| dated.from).filter(|&from| from > start);
            let end = dates.chain(tier_end).fold(span.period.end, i64::min);
            if !price.covers(span.quantity, 20) {
                return Err(self.snapshot.too_large(self.resources[index], span.product, span.period));
            }
            let part =
                Span { period: Period::new(start, end), rate: prices.repriced(span.rate, price)?, ..span.clone() };
            let step_seconds = product.step_seconds.filter(|_| is_finished && end == span.period.end);
            let extra_seconds = step_seconds.map_or(0, |step| (since - end).rem_euclid(step));
            self.add(
                index,
                Piece { span: part, extra_seconds, cover: None, rank: SingleLine::PLAIN_RANK },
                product.cycle,
            );
            start = end;
        }
        Ok(())
    }
}
