//! What a month could have cost less.

use std::collections::{BTreeMap, BTreeSet};

use serde::Serialize;

use super::{Allocated, Analyst, Valuation};
use crate::Result;
use crate::base::calendar::{DAY_SECONDS, Month, Period, Timestamp};
use crate::base::money::{Money, Quantity};
use crate::billing::prices::{Basis, Prices};
use crate::billing::subscriptions::OrderPricer;
use crate::query::charges::Labels;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(tag = "kind", rename_all = "kebab-case")]
#[non_exhaustive]
pub enum SavingKind {
    /// It ran pay-per-use, and a month prepaid costs less from so many hours on.
    Prepay {
        paid: Money,
        prepaid: Money,
        hours: i64,
        break_even_hours: i64,
    },
    UnusedPack {
        used_percent: i64,
    },
    UnusedQuota {
        used_percent: i64,
    },
    /// It was paid for, and showed no activity.
    Idle,
    /// The operator's revenue that was cut off the lines.
    RoundOff,
}

#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Saving {
    #[serde(flatten)]
    pub kind: SavingKind,
    /// Both are empty for round-off.
    pub account_id: String,
    pub resource_id: String,
    pub product: String,
    pub amount: Money,
}

/// An account, a resource and a product.
type Key<'a> = (&'a str, &'a str, &'a str);

impl Saving {
    fn new(kind: SavingKind, (account, resource, product): Key, amount: Money) -> Self {
        Self { kind, account_id: account.into(), resource_id: resource.into(), product: product.into(), amount }
    }
}

#[derive(Default)]
struct Spent {
    cost: Money,
    round_off: Money,
    /// To 8 places.
    usage: Money,
    highest: Quantity,
}

fn spent<'a>(allocated: &'a Allocated) -> BTreeMap<(Key<'a>, Basis), Spent> {
    let mut all = BTreeMap::<_, Spent>::new();
    for rows in allocated.charges.rows.chunk_by(|a, b| a.subject == b.subject) {
        let subject = &allocated.charges.subjects[rows[0].subject as usize];
        let own = all
            .entry(((&*subject.account, &*subject.resource, &*subject.rate.product), subject.rate.basis))
            .or_default();
        own.highest = own.highest.max(subject.quantity);
        for row in rows.iter().filter(|row| row.used_at == row.time) {
            let amounts = row.amounts.times(row.hours.into());
            (own.cost, own.round_off) = (own.cost + amounts.payable, own.round_off + amounts.round_off());
            own.usage += Money::from_units(row.usage.times(row.hours.into()).units());
        }
    }
    all
}

/// To 8 places.
fn amount_of(quantity: Quantity) -> Money {
    Money::from_units((quantity.units() / 10_u128.pow(Quantity::PLACES - Money::PLACES)) as i128)
}

/// `None` if the product cannot be prepaid.
fn price_of_a_month(
    prices: &Prices,
    account: &str,
    product: &str,
    quantity: Quantity,
    time: Timestamp,
) -> Option<Money> {
    let pricer = OrderPricer { prices, catalog: prices.current(), account, time };
    let item = pricer.item(product, quantity).ok()?;
    Some(pricer.purchase_amounts(&[item], 1).ok()?.payable)
}

impl Analyst<'_> {
    /// The largest first. For one account it leaves out the round-off.
    pub fn savings(&self, month: Month) -> Result<Vec<Saving>> {
        let (window, original) = (month.period(self.config.zone), self.month(month, Valuation::Original)?);
        let prices = Prices::new(self.config.currency.clone(), vec![self.config.catalog.clone()], Vec::new());
        let (spent, mut found) = (spent(&original), Vec::new());
        for (&(key @ (account, _, product), _), own) in spent.iter().filter(|((_, basis), _)| *basis == Basis::Duration)
        {
            let price = price_of_a_month(&prices, account, product, own.highest, window.end - 1);
            if let Some(prepaid) = price.filter(|&price| price < own.cost) {
                let hours = Money::from_units(100_000_000).share(own.usage, amount_of(own.highest));
                let [hours, break_even_hours] = [hours, hours.share(prepaid, own.cost)]
                    .map(|own| ((own.units() + 99_999_999) / 100_000_000) as i64);
                found.push(Saving::new(
                    SavingKind::Prepay { paid: own.cost, prepaid, hours, break_even_hours },
                    key,
                    own.cost - prepaid,
                ));
            }
        }
        let active = BTreeSet::from_iter(
            spent
                .keys()
                .filter(|(_, basis)| *basis == Basis::Volume)
                .map(|&((account, resource, _), _)| (account, resource)),
        );
        let idle = idle_running(&spent, &active);
        // What is better switched off is not worth prepaying.
        let is_idle = BTreeSet::from_iter(idle.iter().map(|own| (&own.account_id, &own.resource_id, &own.product)));
        found.retain(|own| !is_idle.contains(&(&own.account_id, &own.resource_id, &own.product)));
        found.extend(idle);
        self.unused_subscriptions(month, &spent, &active, &mut found)?;

        let mut round_offs = BTreeMap::<&str, Money>::new();
        spent.iter().for_each(|(((_, _, product), _), own)| *round_offs.entry(product).or_default() += own.round_off);
        // What is carried is charged after all.
        let is_lost = self.account.is_none() && !round_offs.contains_key("");
        let lost = round_offs
            .into_iter()
            .filter(|_| is_lost)
            .map(|(product, amount)| Saving::new(SavingKind::RoundOff, ("", "", product), amount));
        found.extend(lost);
        found.retain(|own| self.config.currency.cut(own.amount) > Money::ZERO);
        found.sort_by(|a, b| {
            (-a.amount, &a.account_id, &a.resource_id).cmp(&(-b.amount, &b.account_id, &b.resource_id))
        });
        Ok(found)
    }

    fn unused_subscriptions(
        &self,
        month: Month,
        spent: &BTreeMap<(Key, Basis), Spent>,
        active: &BTreeSet<(&str, &str)>,
        found: &mut Vec<Saving>,
    ) -> Result<()> {
        let (config, window) = (self.config, month.period(self.config.zone));
        let window = window.within(Period::new(0, self.known_until(window.end)?));
        let has_volumes =
            config.catalog.products.values().any(|own| own.metering == Some(crate::config::Metering::Volume));
        let mut volumes = BTreeMap::<(&str, &str), Money>::new();
        for (((account, _, product), _), own) in spent.iter().filter(|((_, basis), _)| *basis == Basis::Volume) {
            *volumes.entry((account, product)).or_default() += own.usage;
        }
        let amortized = self.states.each(|state| state.amortized_orders(month, &Labels::default()))?;
        let mut days = BTreeMap::<(&str, &str), Vec<(&str, Money)>>::new();
        for charges in &amortized {
            for row in charges.rows.iter().filter(|row| window.contains(row.time)) {
                let own = &charges.subjects[row.subject as usize];
                days.entry((&own.account, &own.resource)).or_default().push((&own.rate.product, row.amounts.payable));
            }
        }
        self.subscribers(|rated, prices, _| {
            let account = rated.id.as_str();
            for (resource, one) in
                rated.at_clock.subscriptions.iter().flat_map(|(id, own)| own.iter().map(move |one| (id.as_str(), one)))
            {
                let products = Vec::from_iter(one.items.iter().map(|item| item.product.as_str())).join("+");
                let paid_for = |period: Period| {
                    let share = |paid: &crate::billing::subscriptions::Paid| {
                        paid.payable
                            .scaled(paid.period.within(period).within(one.term).seconds(), paid.period.seconds())
                    };
                    one.paid.iter().map(share).sum::<Money>()
                };
                let mut add = |kind, amount: Money| {
                    found.push(Saving::new(kind, (account, resource, &products), config.currency.cut(amount)))
                };
                for bucket in one.buckets.iter().filter(|own| window.contains(own.period.end - 1)) {
                    let uses = rated.pack_uses.get(resource).and_then(|uses| uses.get(&bucket.period.start));
                    let used = |(product, size): (String, Quantity)| {
                        amount_of(uses.and_then(|own| own.get(&product)).copied().unwrap_or_default())
                            .percent_of(amount_of(size))
                    };
                    if let Some(used_percent) =
                        bucket.sizes().into_iter().filter_map(used).max().filter(|&own| own < 50)
                    {
                        add(
                            SavingKind::UnusedPack { used_percent },
                            paid_for(bucket.period).scaled(100 - used_percent, 100),
                        );
                    }
                }
                let held = one.term.within(window);
                if one.is_pack() || held.seconds() < 7 * DAY_SECONDS {
                    continue;
                }
                let (mut quota_use, mut has_activity) = (None, active.contains(&(account, resource)));
                for (item, (_, product)) in one
                    .items
                    .iter()
                    .filter_map(|item| Some((item, prices.nearest(prices.current(), &item.product, |_| true)?)))
                {
                    let used = |volume: &str| volumes.get(&(account, volume)).copied().unwrap_or_default();
                    has_activity |= product
                        .daily_allowance
                        .keys()
                        .chain(product.daily_quota.keys())
                        .any(|volume| used(volume) > Money::ZERO);
                    let granted = |size: &Quantity| {
                        amount_of(size.saturating_mul(item.quantity)).scaled(held.seconds(), DAY_SECONDS)
                    };
                    quota_use = quota_use.max(
                        product
                            .daily_quota
                            .iter()
                            .filter_map(|(volume, size)| used(volume).percent_of(granted(size)))
                            .max(),
                    );
                }
                // By item, so that what it cost before a change of product counts too.
                let item =
                    |product: &str| prices.nearest(prices.current(), product, |_| true).map(|(_, own)| &own.item);
                let is_own = |products: &str| {
                    products.split('+').any(|product| one.items.iter().any(|own| item(&own.product) == item(product)))
                };
                let own_days =
                    days.get(&(account, resource)).into_iter().flatten().filter(|(products, _)| is_own(products));
                let cost: Money = own_days.map(|&(_, share)| share).sum();
                match quota_use {
                    Some(used_percent @ ..50) => {
                        add(SavingKind::UnusedQuota { used_percent }, cost.scaled(100 - used_percent, 100))
                    }
                    None if has_volumes && !has_activity => add(SavingKind::Idle, cost),
                    _ => {}
                }
            }
        })
    }
}

/// Those that report no volume, where at least half of their product's resources do.
fn idle_running(spent: &BTreeMap<(Key, Basis), Spent>, active: &BTreeSet<(&str, &str)>) -> Vec<Saving> {
    let timed = || {
        spent
            .iter()
            .filter(|((_, basis), _)| *basis == Basis::Duration)
            .map(|(&(key, _), own)| (key, active.contains(&(key.0, key.1)), own))
    };
    let mut balance = BTreeMap::<&str, i64>::new();
    timed().for_each(|((_, _, product), is_active, _)| {
        *balance.entry(product).or_default() += if is_active { 1 } else { -1 }
    });
    let idle = timed().filter(|((_, _, product), is_active, _)| !is_active && balance[product] >= 0);
    idle.map(|(key, _, own)| Saving::new(SavingKind::Idle, key, own.cost)).collect()
}

impl SavingKind {
    pub fn name(self) -> &'static str {
        match self {
            Self::Prepay { .. } => "prepay",
            Self::UnusedPack { .. } => "unused-pack",
            Self::UnusedQuota { .. } => "unused-quota",
            Self::Idle => "idle",
            Self::RoundOff => "round-off",
        }
    }

    /// In English and in Chinese.
    pub fn advice(self, places: u32) -> [String; 2] {
        match self {
            Self::Prepay { paid, prepaid, hours, break_even_hours } => {
                let [paid, prepaid] = [paid, prepaid].map(|own| own.brief(places));
                [
                    format!(
                        "It cost {paid} for {hours} hours. A month prepaid costs {prepaid}, and breaks even at {break_even_hours} hours."
                    ),
                    format!(
                        "按需使用 {hours} 小时，花费 {paid}。包月仅需 {prepaid}，使用满 {break_even_hours} 小时即可回本。"
                    ),
                ]
            }
            Self::UnusedPack { used_percent } => [
                format!("The pack expired with {used_percent}% used."),
                format!("资源包到期时仅使用 {used_percent}%。"),
            ],
            Self::UnusedQuota { used_percent } => [
                format!("Only {used_percent}% of its daily quota was used."),
                format!("每日配额仅使用 {used_percent}%。"),
            ],
            Self::Idle => ["It was paid for, and showed no activity.", "已付费，但没有任何用量。"].map(str::to_owned),
            Self::RoundOff => [
                "Revenue lost to round-off. `rounding: carry` would charge it.",
                "抹零损失的收入，可通过 rounding: carry 收回。",
            ]
            .map(str::to_owned),
        }
    }
}
