//! The accounts that have terms of their own: a credit limit, an alert, days of grace, contacts.

use std::collections::BTreeMap;

use lettre::message::Mailbox;
use serde::{Deserialize, Serialize};

use super::operations::mailbox;
use super::yaml::{Checked, Fields, Node};
use crate::base::calendar::{DAY_SECONDS, Period, Timestamp};
use crate::base::money::{Currency, Money};

/// Each level's days for subscriptions, and for pay-per-use.
const LEVELS: [(&str, [Lapse; 2]); 6] = [
    ("V0", [Lapse::new(1, 1), Lapse::new(0, 1)]),
    ("V1", [Lapse::new(1, 7), Lapse::new(0, 7)]),
    ("V2", [Lapse::new(1, 7), Lapse::new(0, 7)]),
    ("V3", [Lapse::new(7, 7), Lapse::new(1, 7)]),
    ("V4", [Lapse::new(7, 15), Lapse::new(7, 15)]),
    ("V5", [Lapse::new(7, 15), Lapse::new(7, 15)]),
];
/// Less than the shortest term, so that a renewal never makes the next one due at once.
pub const MAX_AUTO_RENEW_DAYS: u32 = 27;

/// How long something that is not paid for runs on, and is then kept frozen.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Lapse {
    pub grace_days: u32,
    pub retention_days: u32,
}

impl Lapse {
    const fn new(grace_days: u32, retention_days: u32) -> Self {
        Self { grace_days, retention_days }
    }

    pub fn grace_seconds(self) -> i64 {
        i64::from(self.grace_days) * DAY_SECONDS
    }

    pub fn retention_seconds(self) -> i64 {
        i64::from(self.retention_days) * DAY_SECONDS
    }
}

impl Default for Lapse {
    fn default() -> Self {
        Self::new(15, 15)
    }
}

/// The state stores this as JSON, so a new field needs a default.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct AccountTerms {
    /// `None` if the account is invoiced.
    pub credit_limit: Option<Money>,
    pub alert_below: Option<Money>,
    pub pay_per_use: Lapse,
    pub subscription: Lapse,
    pub auto_renew_days: u32,
}

impl Default for AccountTerms {
    fn default() -> Self {
        let (pay_per_use, subscription) = Default::default();
        Self { credit_limit: None, alert_below: None, pay_per_use, subscription, auto_renew_days: 7 }
    }
}

impl AccountTerms {
    pub fn is_funded(&self) -> bool {
        self.credit_limit.is_some()
    }

    /// Whether its balance can raise a notice.
    pub fn is_watched(&self) -> bool {
        self.is_funded() || self.alert_below.is_some()
    }
}

/// An account's terms from each time on. Before the first it has the default ones.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct DatedTerms(Vec<(Timestamp, AccountTerms)>);

impl DatedTerms {
    pub fn at(&self, time: Timestamp) -> AccountTerms {
        self.0.iter().rfind(|&&(from, _)| from <= time).map(|&(_, terms)| terms).unwrap_or_default()
    }

    pub fn set(&mut self, from: Timestamp, terms: AccountTerms) {
        if self.at(Period::FOREVER) != terms {
            self.0.retain(|&(start, _)| start < from);
            self.0.push((from, terms));
        }
    }

    pub fn change_after(&self, time: Timestamp) -> Option<Timestamp> {
        self.0.iter().map(|&(from, _)| from).find(|&from| from > time)
    }

    /// Whether it has been invoiced after it had been funded.
    pub(crate) fn has_left_funding(&self) -> bool {
        self.0.windows(2).any(|pair| pair[0].1.is_funded() && !pair[1].1.is_funded())
    }

    /// Whether its balance has ever mattered.
    pub fn is_watched(&self) -> bool {
        self.0.iter().any(|(_, terms)| terms.is_watched())
    }
}

#[derive(Clone, Debug)]
pub struct Account {
    pub terms: AccountTerms,
    pub contacts: Vec<Mailbox>,
    /// It only groups costs.
    pub parent: Option<String>,
}

#[derive(Clone, Debug, Default)]
pub struct Accounts {
    pub listed: BTreeMap<String, Account>,
    usual: AccountTerms,
}

impl Accounts {
    pub fn terms(&self, account: &str) -> AccountTerms {
        self.listed.get(account).map_or(self.usual, |account| account.terms)
    }

    /// One that has none is its own.
    pub fn parent<'a>(&'a self, account: &'a str) -> &'a str {
        self.listed.get(account).and_then(|own| own.parent.as_deref()).unwrap_or(account)
    }

    /// The same, as if all were invoiced.
    pub fn without_balances(mut self) -> Self {
        self.listed
            .values_mut()
            .for_each(|Account { terms, .. }| (terms.credit_limit, terms.alert_below) = (None, None));
        self
    }

    pub(super) fn read(config: &Fields, currency: &Currency, has_mail_server: bool) -> Checked<Self> {
        let (mut accounts, mut parents) = (Self::default(), Vec::new());
        accounts.usual.auto_renew_days = auto_renew_days(config)?.unwrap_or(accounts.usual.auto_renew_days);
        for (id, node) in config.section("accounts").map(Node::entries).transpose()?.unwrap_or_default() {
            let fields = node.fields(&[
                "credit_limit",
                "alert_below",
                "level",
                "grace_days",
                "retention_days",
                "subscription_grace_days",
                "subscription_retention_days",
                "auto_renew_days",
                "contacts",
                "parent",
            ])?;
            let contacts = fields.section("contacts").map_or(&[][..], Node::one_or_many);
            if let Some(contact) = contacts.first().filter(|_| !has_mail_server) {
                return Err(contact.fault("contacts are sent email, so `notices` needs an `email` server"));
            }
            let contacts = contacts.iter().map(mailbox).collect::<Checked<_>>()?;
            let (terms, parent) =
                (read_terms(&fields, accounts.usual, currency)?, fields.optional("parent", Node::name)?);
            parents.extend(fields.get("parent"));
            accounts.listed.insert(id.name()?, Account { terms, contacts, parent });
        }
        let is_child =
            |node: &&Node| node.text().is_ok_and(|id| accounts.listed.get(id).is_some_and(|own| own.parent.is_some()));
        if let Some(node) = parents.into_iter().find(is_child) {
            return Err(node.fault("a parent account cannot have a parent itself"));
        }
        Ok(accounts)
    }
}

fn auto_renew_days(fields: &Fields) -> Checked<Option<u32>> {
    fields.optional("auto_renew_days", |node| node.whole_number(0..=MAX_AUTO_RENEW_DAYS))
}

fn read_terms(fields: &Fields, usual: AccountTerms, currency: &Currency) -> Checked<AccountTerms> {
    let days = |key: &str| fields.optional(key, |node| node.whole_number(0..=3650));
    let lapse = |like: Lapse, grace: Option<u32>, retention: Option<u32>| {
        Lapse::new(grace.unwrap_or(like.grace_days), retention.unwrap_or(like.retention_days))
    };
    let [subscription, pay_per_use] = fields.optional("level", |node| node.choice(&LEVELS))?.unwrap_or_default();
    let (grace, retention) = (days("grace_days")?, days("retention_days")?);
    Ok(AccountTerms {
        credit_limit: fields.optional("credit_limit", |node| node.amount(currency))?,
        alert_below: fields.optional("alert_below", |node| node.amount(currency))?,
        pay_per_use: lapse(pay_per_use, grace, retention),
        subscription: lapse(
            subscription,
            days("subscription_grace_days")?.or(grace),
            days("subscription_retention_days")?.or(retention),
        ),
        auto_renew_days: auto_renew_days(fields)?.unwrap_or(usual.auto_renew_days),
    })
}
