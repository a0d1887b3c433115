//! The least that a resource's life may come to.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::meter::{Meter, Plain};
use crate::Result;
use crate::base::calendar::{Period, Timestamp};
use crate::base::money::{Amounts, Exact, Money, Percent, Quantity};
use crate::billing::lines::{SingleLine, Span};
use crate::billing::prices::{Basis, Rate, RateId};
use crate::config::Product;

/// It counts the timed lines from the first hour in which the resource ran a product that has a minimum.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Life {
    start: Timestamp,
    /// The highest that it has had.
    minimum: Money,
    #[serde(rename = "listing")]
    rate: RateId,
    name: String,
    /// With any round-off that is carried, and without what was made up.
    paid: Money,
    /// The end of its last period, and of its last published line.
    pub billed_until: Timestamp,
    published_until: Timestamp,
    is_running: bool,
    is_made_up: bool,
}

impl Life {
    pub fn depends_on_future(&self, touches_the_end: bool) -> bool {
        self.paid < self.minimum && (touches_the_end || !self.is_running)
    }
}

impl Meter<'_, '_> {
    pub(super) fn begin_life(&mut self, index: usize, span: &Span, product: &Product) -> Result<()> {
        let (prices, Some(price)) = (self.snapshot.prices, product.minimum) else { return Ok(()) };
        let rate = prices.rate_id(&Rate::new(self.name(span.product), product, Basis::Minimum, price))?;
        let (minimum, name) = (
            prices.currency.cut(Exact::new(price, Quantity::ONE).money()),
            self.resources[index].batch.label(span.label).name,
        );
        let start = self.snapshot.zone.hour_of(span.period.start).start;
        let life = self.timed(index).life.get_or_insert(Life { start, ..Life::default() });
        if minimum > life.minimum {
            (life.minimum, life.rate, life.name) = (minimum, rate, name.to_owned());
        }
        Ok(())
    }

    pub(super) fn count_toward_minimum(&mut self, index: usize, span: &Span) {
        let Some(mut life) = self.timed(index).life.take() else { return };
        let counted = self.amounts(span).into_iter().filter(|&(end, _)| end > life.start);
        let charged = |(end, line): (Timestamp, Amounts)| {
            if self.snapshot.settings_at(end - 1).carries_round_off {
                line.list_price - line.discount
            } else {
                line.payable
            }
        };
        life.paid += counted.map(charged).sum();
        life.published_until = life.published_until.max(span.period.end);
        self.timed(index).life = Some(life);
    }

    pub(super) fn make_up_minimum(&mut self, index: usize, plain: &Plain, window: Period) -> Result<()> {
        let (id, last_end) = (self.resources[index].ids().1, plain.last_end);
        let is_timed = |rate| self.snapshot.prices.rate(rate).basis == Basis::Duration;
        let is_waiting = self.state.pending[self.state.pending.partition_point(|line| *line.resource < *id)..]
            .iter()
            .take_while(|line| line.resource == id)
            .any(|line| is_timed(line.rate));
        let Some(life) = self.state.timed.get_mut(id).and_then(|timed| timed.life.as_mut()) else { return Ok(()) };
        life.is_running = plain.timed.iter().any(|span| span.period.contains(window.end));
        let has_ended = last_end <= window.end;
        life.billed_until = life.billed_until.max(if has_ended { last_end } else { 0 });
        if !has_ended || is_waiting || life.is_made_up || life.paid >= life.minimum {
            return Ok(());
        }
        life.is_made_up = true;
        let (life, prices) = (life.clone(), self.snapshot.prices);
        let (end, amounts) = (life.billed_until, Amounts::flat(life.minimum - prices.currency.cut(life.paid)));
        let [paid, minimum] = [life.paid, life.minimum].map(|amount| amount.brief(prices.currency.places));
        let note = format!("its life came to {paid}, and the minimum is {minimum}");
        let single_line = SingleLine {
            shown: Period::new(end, end),
            seconds: 0,
            amounts,
            cover: None,
            rank: SingleLine::PLAIN_RANK,
            note,
        };
        let mut span = self.line_in_hour(index, life.rate, &life.name, end.max(life.published_until))?;
        (span.quantity, span.percent, span.single_line) =
            (Quantity::ONE, Percent::default(), Some(Arc::new(single_line)));
        self.out.spans[index].push(span);
        Ok(())
    }
}
