//! Rules that depend on how long a resource has run: tiers, steps, minimums, and add-ons' bases.

use std::collections::BTreeMap;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::covers::Covers;
use super::cycles::Piece;
use super::meter::{Meter, Plain};
use crate::Result;
use crate::calendar::{Period, Timestamp};
use crate::config::{DatedPrice, Metering, Product};
use crate::money::{Amounts, Exact, Money, Percent, Quantity};
use crate::rating::{Basis, Listing, ListingId, Span, Special};

/// An unbroken stretch of one product and quantity.
#[derive(Clone, Debug, Serialize, Deserialize)]
struct Stretch {
    period: Period,
    quantity: Quantity,
    /// It is an add-on whose base has gone, or was never there.
    is_cut_off: bool,
    has_step: bool,
}

/// A resource's way to its minimum.
#[derive(Clone, Debug, Serialize, Deserialize)]
struct Life {
    listing: ListingId,
    name: String,
    /// Without what was made up.
    paid: Money,
    /// The end of its last billed second, and of the last hour that has a line of it.
    billed_until: Timestamp,
    published_until: Timestamp,
    minimum: Money,
    is_running: bool,
    is_made_up: bool,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Timed {
    /// The latest of each product.
    stretches: BTreeMap<String, Stretch>,
    life: Option<Life>,
}

impl Timed {
    /// Returns whether anything is left.
    pub(super) fn forget_before(&mut self, time: Timestamp) -> bool {
        self.stretches.retain(|_, stretch| stretch.period.end >= time);
        !self.stretches.is_empty() || self.life.is_some()
    }

    /// Whether its settled lines could change if a record came that starts after them, or `touches_the_end` of them.
    pub(super) fn depends_on_future(&self, touches_the_end: bool) -> bool {
        let is_short = |life: &Life| life.paid < life.minimum && (touches_the_end || !life.is_running);
        self.life.as_ref().is_some_and(is_short)
            || (touches_the_end && self.stretches.values().any(|stretch| stretch.has_step))
    }
}

impl<'m, 'r> Meter<'m, 'r> {
    fn timed(&mut self, index: usize) -> &mut Timed {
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
            let catalog = self.view.catalog_at(span.period.start);
            let Some(product) = self.view.prices.metered(catalog, name, Metering::Duration, span.period.start) else {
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
                self.bill_timed(index, &span, product, since, is_finished)?;
                running.push(span);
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
        Ok(running)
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
        let (prices, mut start) = (self.view.prices, span.period.start);
        self.begin_life(index, span, product)?;
        while let Some(dated) = DatedPrice::at(&product.prices, start).filter(|_| start < span.period.end) {
            let (_, price, tier_end) = dated.tier(Quantity::whole((start - since) as u64));
            let tier_end = tier_end.and_then(Quantity::to_whole).map(|seconds| since + seconds as i64);
            let dates = product.prices.iter().skip(1).map(|dated| dated.from).filter(|&from| from > start);
            let end = dates.chain(tier_end).fold(span.period.end, i64::min);
            if !price.covers(span.quantity, 20) {
                return Err(self.view.too_large(self.resources[index], span.product, span.period));
            }
            let part = Span {
                period: Period::new(start, end),
                listing: prices.repriced(span.listing, price)?,
                ..span.clone()
            };
            let step_seconds = product.step_seconds.filter(|_| is_finished && end == span.period.end);
            let extra_seconds = step_seconds.map_or(0, |step| (since - end).rem_euclid(step));
            self.add(index, Piece { span: part, extra_seconds, cover: None, rank: Special::PLAIN_RANK }, product.cycle);
            start = end;
        }
        Ok(())
    }

    /// A life counts from the first line of a product that has a minimum. The highest minimum holds.
    fn begin_life(&mut self, index: usize, span: &Span, product: &Product) -> Result<()> {
        let (prices, name) = (self.view.prices, self.resources[index].batch.label(span.label).name.to_owned());
        if let Some(price) = product.minimum {
            let listing = prices.listing_id(&Listing::new(self.name(span.product), product, Basis::Minimum, price))?;
            let minimum = prices.currency.cut(Exact::new(price, Quantity::ONE).money());
            let (paid, billed_until, published_until, is_running, is_made_up) = Default::default();
            let new = Life {
                listing,
                name: String::new(),
                paid,
                billed_until,
                published_until,
                minimum,
                is_running,
                is_made_up,
            };
            let life = self.timed(index).life.get_or_insert(new);
            if minimum > life.minimum {
                (life.listing, life.minimum) = (listing, minimum);
            }
        }
        if let Some(life) = &mut self.timed(index).life {
            (life.name, life.billed_until) = (name, life.billed_until.max(span.period.end));
        }
        Ok(())
    }

    pub(super) fn has_life(&self, index: usize) -> bool {
        self.state.timed.get(self.resources[index].ids().1).is_some_and(|timed| timed.life.is_some())
    }

    /// Counts a timed span toward its resource's minimum.
    pub(super) fn count_toward_minimum(&mut self, index: usize, span: &Span) {
        let paid: Money = self.payables(span).into_iter().map(|(_, payable)| payable).sum();
        if let Some(life) = &mut self.timed(index).life {
            (life.paid, life.published_until) = (life.paid + paid, life.published_until.max(span.period.end));
        }
    }

    pub(super) fn make_up_minimum(&mut self, index: usize, plain: &Plain, window: Period) -> Result<()> {
        let (id, [last_end, last_stopped]) = (self.resources[index].ids().1, plain.last_ends);
        let is_waiting = self.state.pending.iter().any(|pending| pending.resource == id);
        let Some(life) = self.state.timed.get_mut(id).and_then(|timed| timed.life.as_mut()) else { return Ok(()) };
        life.is_running = plain.timed.iter().any(|span| span.period.contains(window.end));
        let has_ended = last_end <= window.end || last_end == Period::FOREVER && self.view.open_until <= window.end;
        life.billed_until = life.billed_until.max(if has_ended { last_stopped.min(self.view.open_until) } else { 0 });
        if !has_ended || is_waiting || life.is_made_up || life.paid >= life.minimum {
            return Ok(());
        }
        life.is_made_up = true;
        let (life, prices) = (life.clone(), self.view.prices);
        let (end, amounts) = (life.billed_until, Amounts::flat(life.minimum - life.paid));
        let [paid, minimum] = [life.paid, life.minimum].map(|amount| amount.brief(prices.currency.places));
        let note = format!("its life came to {paid}, and the minimum is {minimum}");
        let special =
            Special { shown: Period::new(end, end), seconds: 0, amounts, cover: None, rank: Special::PLAIN_RANK, note };
        let mut span = self.line_in_hour(index, life.listing, &life.name, end.max(life.published_until))?;
        (span.quantity, span.percent, span.special) = (Quantity::ONE, Percent::default(), Some(Arc::new(special)));
        self.out.spans[index].push(span);
        Ok(())
    }
}
