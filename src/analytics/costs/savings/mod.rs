//! What a month could have cost less.

mod spending;
mod unused;

use std::collections::{BTreeMap, BTreeSet};

use serde::Serialize;

use super::{Analyst, Valuation};
use crate::Result;
use crate::base::calendar::{Month, Timestamp};
use crate::base::money::{Money, Quantity};
use crate::billing::prices::{Basis, Prices};
use crate::billing::subscriptions::OrderPricer;
use spending::{Holder, Spending, Spent, amount_of};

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

impl Saving {
    fn new(kind: SavingKind, holder: Holder, amount: Money) -> Self {
        let Holder { account, resource, product } = holder;
        Self { kind, account_id: account.into(), resource_id: resource.into(), product: product.into(), amount }
    }
}

impl Analyst<'_> {
    /// The largest first. For one account it leaves out the round-off.
    pub fn savings(&self, month: Month) -> Result<Vec<Saving>> {
        let last_second = month.period(self.config.zone).end - 1;
        let allocated = self.month(month, Valuation::Original)?;
        let spending = Spending::new(&allocated.charges);
        let prices = Prices::new(self.config.currency.clone(), vec![self.config.catalog.clone()], Vec::new());

        let idle = idle_holders(&spending);
        let mut found = Vec::new();
        for (holder, spent) in spending.of_basis(Basis::Duration) {
            // What is better switched off is not worth prepaying.
            if !idle.contains(&holder) {
                found.extend(saving_by_prepaying(&prices, holder, spent, last_second));
            }
        }
        for (holder, spent) in spending.of_basis(Basis::Duration) {
            if idle.contains(&holder) {
                found.push(Saving::new(SavingKind::Idle, holder, spent.cost));
            }
        }
        found.extend(self.unused_subscriptions(month, &spending)?);
        if self.account.is_none() {
            found.extend(lost_round_off(&spending));
        }

        found.retain(|saving| self.config.currency.cut(saving.amount) > Money::ZERO);
        found.sort_by(|a, b| {
            (-a.amount, &a.account_id, &a.resource_id).cmp(&(-b.amount, &b.account_id, &b.resource_id))
        });
        Ok(found)
    }
}

/// `None` unless a month of the highest quantity can be prepaid, and costs less than was spent.
fn saving_by_prepaying(prices: &Prices, holder: Holder, spent: &Spent, time: Timestamp) -> Option<Saving> {
    let pricer = OrderPricer { prices, catalog: prices.current(), account: holder.account, time };
    let item = pricer.item(holder.product, spent.highest_quantity).ok()?;
    let prepaid = pricer.purchase_amounts(&[item], 1).ok()?.payable;
    if prepaid >= spent.cost {
        return None;
    }
    let one = amount_of(Quantity::ONE);
    let rounded_up = |hours: Money| ((hours.units() + one.units() - 1) / one.units()) as i64;
    let hours = one.share(spent.usage, amount_of(spent.highest_quantity));
    let kind = SavingKind::Prepay {
        paid: spent.cost,
        prepaid,
        hours: rounded_up(hours),
        break_even_hours: rounded_up(hours.share(prepaid, spent.cost)),
    };
    Some(Saving::new(kind, holder, spent.cost - prepaid))
}

/// What ran and reported no volume, where at least half of its product's resources do.
fn idle_holders<'a>(spending: &Spending<'a>) -> BTreeSet<Holder<'a>> {
    let mut active_less_silent = BTreeMap::<&str, i64>::new();
    let mut silent = BTreeSet::new();
    for (holder, _) in spending.of_basis(Basis::Duration) {
        let balance = active_less_silent.entry(holder.product).or_default();
        if spending.reports_volume(holder.account, holder.resource) {
            *balance += 1;
        } else {
            *balance -= 1;
            silent.insert(holder);
        }
    }
    silent.retain(|holder| active_less_silent[holder.product] >= 0);
    silent
}

fn lost_round_off(spending: &Spending) -> Vec<Saving> {
    let mut by_product = BTreeMap::<&str, Money>::new();
    for (holder, spent) in spending.all() {
        *by_product.entry(holder.product).or_default() += spent.round_off;
    }
    // A line with no product carries round-off, which is then charged after all.
    if by_product.contains_key("") {
        return Vec::new();
    }
    let lost =
        |(product, amount)| Saving::new(SavingKind::RoundOff, Holder { account: "", resource: "", product }, amount);
    by_product.into_iter().map(lost).collect()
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
                let paid = paid.brief(places);
                let prepaid = prepaid.brief(places);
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
