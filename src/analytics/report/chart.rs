//! Daily cost by product, as stacked bars. They are boxes and not a picture, so that labels keep their size on a phone.

use chrono::Datelike;
use maud::{Markup, html};

use super::page::Page;
use crate::base::money::Money;

/// Any further products share one more.
const COLOURS: usize = 6;
const GRID_LINES: i64 = 4;

/// As a percentage for a style, from 0 to 100.
pub fn length(part: Money, whole: Money) -> String {
    let hundredths = Money::from_units(10_000).share(part, whole).units().clamp(0, 10_000);
    format!("{}.{:02}%", hundredths / 100, hundredths % 100)
}

/// The least round amount of which `GRID_LINES` reach `size`.
fn round_step(size: Money) -> Money {
    let steps = (6..30).flat_map(|power| {
        [10, 15, 20, 25, 30, 40, 50, 60, 80].map(|digits| Money::from_units(digits * 10_i128.pow(power)))
    });
    steps.into_iter().find(|step| step.scaled(GRID_LINES, 1) >= size).unwrap_or(size)
}

impl Page<'_> {
    pub(super) fn chart(&self) -> Markup {
        let facts = self.facts;
        let zone = self.config.zone;
        let mut products = Vec::from_iter(
            facts.products.rows.iter().filter(|row| row.cost != Money::ZERO).map(|row| self.product(&row.values[0])),
        );
        let has_others = products.len() > COLOURS;
        products.truncate(COLOURS);
        let window = self.month.period(zone);
        let first = zone.date(window.start);
        let mut days = Vec::from_iter(
            first
                .iter_days()
                .take_while(|&day| zone.midnight(day) < window.end)
                .map(|day| (day, [Money::ZERO; COLOURS + 1])),
        );
        for row in &facts.daily.rows {
            let colour =
                products.iter().position(|product| *product == self.product(&row.values[0])).unwrap_or(COLOURS);
            if let Some((_, costs)) = days.iter_mut().find(|(day, _)| row.time == Some(day.to_string())) {
                costs[colour] += row.cost;
            }
        }
        if has_others {
            products.push(self.say("Other products", "其他产品"));
        }
        let side =
            |costs: &[Money], sign: i64| costs.iter().map(|cost| cost.scaled(sign, 1).max(Money::ZERO)).sum::<Money>();
        let [highest, lowest] =
            [1, -1].map(|sign| days.iter().map(|(_, costs)| side(costs, sign)).max().unwrap_or_default());
        let step = round_step(highest + lowest);
        let [above, below] =
            [highest, lowest].map(|extent| ((extent.units() + step.units() - 1) / step.units()) as i64);
        let lines = above.max(1) + below;
        let whole = step.scaled(above.max(1) + below, 1);
        html! {
            div.chart role="img" aria-label=(self.say("Daily cost by product", "按产品的每日费用")) {
                div.scale { @for line in (0..=lines).rev() { span { (super::page::grouped(&step.scaled(line - below, 1).brief(0))) } } }
                div.plot style={ "--lines:" (lines) } {
                    @for (day, costs) in &days {
                        @let is_odd = facts.anomalies.iter().any(|anomaly| anomaly.day == day.to_string());
                        div.day.odd[is_odd] title={ (day) ": " (self.money(costs.iter().copied().sum())) } {
                            div.stack style={ "bottom:" (length(step.scaled(below, 1) - side(costs, -1), whole)) ";height:" (length(side(costs, 1) + side(costs, -1), whole)) } {
                                @for is_return in [true, false] {
                                    @for (colour, cost) in costs.iter().enumerate().filter(|&(_, &cost)| cost != Money::ZERO && (cost < Money::ZERO) == is_return) {
                                        i class={ "c" (colour) } style={ "height:" (length(cost.abs(), side(costs, 1) + side(costs, -1))) }
                                            title={ (day) " " (products.get(colour).unwrap_or(&"")) ": " (self.money(*cost)) } {}
                                    }
                                }
                            }
                            b.minor[day.day() % 5 != 0 && day.day() != 1] { (day.day()) }
                        }
                    }
                }
            }
            ul.legend { @for (colour, product) in products.iter().enumerate() { li { i class={ "c" (colour) } {} (product) } } }
        }
    }
}
