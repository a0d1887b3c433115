//! Where an account stands: its balances, stage, subscriptions and packs.

use serde::Serialize;

use super::statement::{Statement, statement};
use crate::base::calendar::{Month, Period, Timestamp};
use crate::base::money::{Money, Quantity};
use crate::base::text::{did_you_mean, excerpt};
use crate::billing::accounts::RatedAccount;
use crate::billing::journal::Book;
use crate::billing::subscriptions::{ServiceStage, Subscription};
use crate::config::Config;
use crate::query::archive::{Archive, Origin};
use crate::storage::state::{Store, Wanted};
use crate::{Error, Result};

/// As of the last run. Amounts are in the currency's places, and cash is negative for credit that is in use.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct AccountReport {
    pub account_id: String,
    pub as_of: Option<String>,
    pub currency: String,
    /// `None` if it is invoiced.
    pub credit_limit: Option<String>,
    pub cash: String,
    pub gift: String,
    pub vouchers: String,
    #[serde(flatten)]
    pub standing: StageReport,
    /// The pay-per-use resources that its arrears concern.
    pub resources_at_stake: Vec<String>,
    /// Those that stay uncharged until they are created again.
    pub released_resources: Vec<String>,
    pub unspent_vouchers: Vec<VoucherReport>,
    pub subscriptions: Vec<SubscriptionReport>,
    pub packs: Vec<PackReport>,
    pub statement: Statement,
}

#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct StageReport {
    /// `active`, `grace`, `retention` or `released`.
    pub stage: &'static str,
    pub next_stage: Option<&'static str>,
    pub deadline: Option<String>,
}

#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct VoucherReport {
    pub amount: String,
    pub product: Option<String>,
    pub expires: Option<String>,
}

#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct SubscriptionReport {
    pub resource_id: String,
    /// Each a product and its quantity.
    pub items: Vec<(String, Quantity)>,
    pub start: String,
    pub expires: String,
    #[serde(flatten)]
    pub standing: StageReport,
    pub fallback: Option<String>,
    pub auto_renew: Option<AutoRenewReport>,
}

#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct AutoRenewReport {
    pub months: u16,
    pub times_left: Option<u64>,
    pub next_attempt: Option<String>,
}

/// One product of one pack.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct PackReport {
    pub resource_id: String,
    pub pack: String,
    pub product: String,
    pub start: String,
    pub expires: String,
    pub size: Quantity,
    pub left: Quantity,
}

/// The statement is for `month`, or else for that of the last run. It works while a run is going on.
pub fn account(config: &Config, id: &str, month: Option<Month>) -> Result<AccountReport> {
    config.check_holds(id)?;
    let store = Store::read(config)?;
    report(config, &store, id, month).map_err(|error| store.explain(error))
}

fn report(config: &Config, store: &Store, id: &str, month: Option<Month>) -> Result<AccountReport> {
    let run = store.journalled_run()?;
    let kept = store.kept_accounts()?;
    if !(kept.contains_key(id) || config.accounts.listed.contains_key(id) || store.has_entries(id)?) {
        let hint = did_you_mean(id, kept.keys().chain(config.accounts.listed.keys()).map(String::as_str));
        return Err(Error::Refused(format!("the account `{}` has had no charge or payment{hint}", excerpt(id))));
    }
    let archive = Archive::new(config, store)?;
    let id = id.to_owned();
    let mut wanted = Wanted::default();
    if archive.accounts_with_rules.contains(&id) {
        wanted.add_account(&id, Period::new(archive.through(), Period::FOREVER));
    }
    let extract = archive.extract(&wanted, Origin::Checkpoint)?;
    let rated = archive.rate(&extract, &run)?.accounts;
    let history = store.histories(run.id)?.remove(&id).unwrap_or_default();
    let standing = store.latest_checkpoint(&id)?.ledger()?.standing;

    let now = if run.watermarks().books_clock > 0 { run.watermarks().books_clock } else { run.clock };
    let reporter = Reporter { archive: &archive, now };
    let terms = if kept.contains_key(&id) { history.terms.at(Period::FOREVER) } else { config.accounts.terms(&id) };
    let [cash, gift, vouchers] =
        [Book::Cash, Book::Gift, Book::Vouchers].map(|book| reporter.show(standing.posted.balance(book)));
    let month = month.unwrap_or_else(|| Month::of(now.max(crate::base::calendar::BILLABLE.start), config.zone));
    Ok(AccountReport {
        as_of: (run.id > 0).then(|| config.zone.format(now)),
        currency: config.currency.code.clone(),
        credit_limit: terms.credit_limit.map(|limit| reporter.show(limit)),
        cash,
        gift,
        vouchers,
        standing: reporter.stage(history.stage().1, history.deadline(now)),
        resources_at_stake: standing.at_stake.iter().map(str::to_owned).collect(),
        released_resources: history
            .released
            .keys()
            .filter(|resource| history.is_released(resource, now))
            .cloned()
            .collect(),
        unspent_vouchers: rated.iter().flat_map(|rated| reporter.vouchers(rated)).collect(),
        subscriptions: rated.iter().flat_map(|rated| reporter.subscriptions(rated)).collect(),
        packs: rated.iter().flat_map(|rated| reporter.packs(rated)).collect(),
        statement: statement(config, store, &id, month, standing.posted)?,
        account_id: id,
    })
}

struct Reporter<'a> {
    archive: &'a Archive<'a>,
    now: Timestamp,
}

impl Reporter<'_> {
    fn show(&self, amount: Money) -> String {
        amount.brief(self.archive.config.currency.places)
    }

    fn time(&self, time: Timestamp) -> String {
        self.archive.config.zone.format(time)
    }

    fn stage(&self, stage: ServiceStage, next: Option<(Timestamp, ServiceStage)>) -> StageReport {
        StageReport {
            stage: stage.name(),
            next_stage: next.map(|(_, stage)| stage.name()),
            deadline: next.map(|(time, _)| self.time(time)),
        }
    }

    fn vouchers(&self, rated: &RatedAccount) -> Vec<VoucherReport> {
        let reports = rated.ledger.at_clock.wallet.vouchers().iter().map(|voucher| VoucherReport {
            amount: self.show(voucher.amount),
            product: Some(voucher.product.clone()).filter(|product| !product.is_empty()),
            expires: (voucher.expires < Period::FOREVER).then(|| self.time(voucher.expires)),
        });
        reports.collect()
    }

    fn subscriptions(&self, rated: &RatedAccount) -> Vec<SubscriptionReport> {
        let (Archive { config, prices, .. }, now) = (self.archive, self.now);
        let report = |resource: &String, one: &Subscription| SubscriptionReport {
            resource_id: resource.clone(),
            items: one.items.iter().map(|item| (item.product.clone(), item.quantity)).collect(),
            start: self.time(one.term.start),
            expires: self.time(one.term.end),
            standing: self.stage(one.stage_at(now), one.stages().into_iter().find(|&(time, _)| time > now)),
            fallback: one.fallback(prices, prices.current()),
            auto_renew: one.auto_renewal.filter(|_| one.stage_at(now) != ServiceStage::Released).map(|renewal| {
                AutoRenewReport {
                    months: renewal.months,
                    times_left: renewal.times_left,
                    next_attempt: one
                        .next_attempt(now + 1, config.zone, &rated.history.terms)
                        .map(|time| self.time(time)),
                }
            }),
        };
        let all = rated
            .ledger
            .at_clock
            .subscriptions
            .iter()
            .flat_map(|(resource, own)| own.iter().map(move |one| (resource, one)));
        let is_shown = |one: &Subscription| !one.is_cancelled && (!one.is_pack() || one.term.end > now);
        all.filter(|(_, one)| is_shown(one)).map(|(resource, one)| report(resource, one)).collect()
    }

    fn packs(&self, rated: &RatedAccount) -> Vec<PackReport> {
        let mut packs = Vec::new();
        for (resource, bucket) in rated.ledger.at_clock.buckets().filter(|(_, bucket)| bucket.period.end > self.now) {
            let uses =
                rated.checkpoint.rating.pack_uses().get(resource).and_then(|uses| uses.get(&bucket.period.start));
            for (product, size) in bucket.sizes() {
                packs.push(PackReport {
                    resource_id: resource.to_owned(),
                    pack: bucket.grants.last().map(|(_, pack, _)| pack.clone()).unwrap_or_default(),
                    start: self.time(bucket.period.start),
                    expires: self.time(bucket.period.end),
                    left: size.saturating_sub(uses.and_then(|uses| uses.get(&product)).copied().unwrap_or_default()),
                    size,
                    product,
                });
            }
        }
        packs
    }
}
