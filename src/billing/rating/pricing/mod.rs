//! The third stage: each part of the usage gets its unit price.

mod running_time_tiers;
mod volume_tiers;

use std::sync::Arc;

pub(super) use volume_tiers::MonthUse;

use super::Pipeline;
use super::entitlements::{EntitledUsage, EntitledVolume, Running};
use crate::Result;
use crate::base::calendar::{HOUR_SECONDS, Timestamp};
use crate::base::money::UnitPrice;
use crate::billing::lines::{Rank, SingleLine, Span};
use crate::config::Product;

/// How running time is priced.
#[derive(Clone, Copy)]
enum TimeModel {
    /// The meter has given it its price already.
    Flat,
    RunningTimeTiers,
}

impl TimeModel {
    fn of(product: &Product) -> Self {
        if product.prices.iter().all(|price| price.tiers.is_empty()) { Self::Flat } else { Self::RunningTimeTiers }
    }
}

/// A span at its final price, which the adjustments may still turn into other lines.
pub(super) struct Charge<'p> {
    pub place: usize,
    pub span: Span,
    /// `None` for a line that an adjustment has made, and that no other may change.
    pub product: Option<&'p Product>,
    pub cover: Option<String>,
    pub rank: Rank,
    /// If a stretch of running time ends with it, the start of that stretch.
    pub ends_stretch_since: Option<Timestamp>,
    /// What a step adds to its last line.
    pub extra_seconds: i64,
    /// Whether it bills only those, and not the period of its span.
    pub is_only_extra: bool,
}

impl<'p> Charge<'p> {
    pub fn new(place: usize, span: Span, product: Option<&'p Product>) -> Self {
        Self {
            place,
            span,
            product,
            cover: None,
            rank: Rank::PLAIN,
            ends_stretch_since: None,
            extra_seconds: 0,
            is_only_extra: false,
        }
    }
}

impl<'p> Pipeline<'p, '_> {
    /// The charges for running time come first, in order of resource and time.
    pub(super) fn price(&mut self, usage: &EntitledUsage<'_, 'p>) -> Result<Vec<Charge<'p>>> {
        let mut charges = Vec::with_capacity(usage.running.len() + usage.volumes.len());
        for running in &usage.running {
            match TimeModel::of(running.product) {
                TimeModel::Flat => self.charge_time(running, running.span.clone(), &mut charges),
                TimeModel::RunningTimeTiers => self.price_by_running_time(running, &mut charges)?,
            }
        }
        for volume in &usage.volumes {
            self.price_covered(volume, &mut charges)?;
            // A flat price is a single tier. It is counted all the same, since tiers may start within the month.
            self.price_by_monthly_volume(volume, &mut charges)?;
        }
        Ok(charges)
    }

    /// Adds a `part` of some running time. A line must not be cut where nothing about it changes.
    fn charge_time(&self, running: &Running<'p>, part: Span, charges: &mut Vec<Charge<'p>>) {
        let ends_stretch = running.is_finished && part.period.end == running.span.period.end;
        let ends_stretch_since = if ends_stretch { Some(running.since) } else { None };
        let mut of_resource = charges.iter_mut().rev().take_while(|charge| charge.place == running.place);
        if let Some(last) = of_resource.find(|charge| charge.span.product == part.product)
            && last.product.is_some_and(|product| std::ptr::eq(product, running.product))
            && last.span.goes_on_as(&part, self.inputs.snapshot.prices)
        {
            last.span.period.end = part.period.end;
            last.ends_stretch_since = ends_stretch_since;
        } else {
            charges.push(Charge { ends_stretch_since, ..Charge::new(running.place, part, Some(running.product)) });
        }
    }

    fn price_covered(&self, volume: &EntitledVolume<'_, 'p>, charges: &mut Vec<Charge<'p>>) -> Result<()> {
        let usage = volume.usage;
        for covered in &volume.covered {
            let span = self.at_price(
                usage.place,
                Span { quantity: covered.quantity, ..usage.span.clone() },
                UnitPrice::default(),
            )?;
            let charge = Charge::new(usage.place, span, Some(usage.product));
            charges.push(Charge { cover: Some(covered.cover.clone()), rank: covered.rank, ..charge });
        }
        Ok(())
    }

    pub(super) fn at_price(&self, place: usize, span: Span, price: UnitPrice) -> Result<Span> {
        let snapshot = self.inputs.snapshot;
        let rate = snapshot.prices.repriced(span.rate, price)?;
        // The meter has checked it at its first price.
        if rate == span.rate {
            return Ok(span);
        }
        let span = Span { rate, ..span };
        snapshot.check_size(self.inputs.resources[place], &span)?;
        Ok(span)
    }

    /// The spans of finished charges, each with its place. A cover or a higher tier makes a line of its own.
    pub(super) fn lines_of(&self, charges: Vec<Charge>) -> Vec<(usize, Span)> {
        let prices = self.inputs.snapshot.prices;
        let line_of = |Charge { place, mut span, cover, rank, .. }: Charge| {
            if rank != Rank::PLAIN && span.single_line.is_none() {
                let line =
                    SingleLine::priced(prices, span.rate, span.percent, span.period, span.quantity, HOUR_SECONDS);
                let note = cover.clone().unwrap_or_default();
                span.single_line = Some(Arc::new(SingleLine { cover, rank, note, ..line }));
            }
            (place, span)
        };
        charges.into_iter().map(line_of).collect()
    }
}
