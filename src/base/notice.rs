//! Something that the operator should know.

use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};

use crate::base::calendar::Timestamp;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum NoticeKind {
    JobFailed,
    RowsRejected,
    UsageStopped,
    SettlementBehind,
    DifferencesFound,
    ConfigBroken,
    Test,
    QuotaSpent,
    OptionSwitchedOff,
    UsageWarning,
    LowBalance,
    Arrears,
    Frozen,
    Released,
    Restored,
    SubscriptionExpiring,
    SubscriptionExpired,
    SubscriptionFrozen,
    SubscriptionReleased,
    SubscriptionRestored,
    AutoRenewed,
    AutoRenewFailed,
    BudgetThreshold,
    BudgetStanding,
    CostAnomaly,
}

impl NoticeKind {
    /// In the order of the variants.
    pub(crate) const ALL: [(&'static str, Self); 25] = [
        ("job-failed", Self::JobFailed),
        ("rows-rejected", Self::RowsRejected),
        ("usage-stopped", Self::UsageStopped),
        ("settlement-behind", Self::SettlementBehind),
        ("differences-found", Self::DifferencesFound),
        ("config-broken", Self::ConfigBroken),
        ("test", Self::Test),
        ("quota-spent", Self::QuotaSpent),
        ("option-switched-off", Self::OptionSwitchedOff),
        ("usage-warning", Self::UsageWarning),
        ("low-balance", Self::LowBalance),
        ("arrears", Self::Arrears),
        ("frozen", Self::Frozen),
        ("released", Self::Released),
        ("restored", Self::Restored),
        ("subscription-expiring", Self::SubscriptionExpiring),
        ("subscription-expired", Self::SubscriptionExpired),
        ("subscription-frozen", Self::SubscriptionFrozen),
        ("subscription-released", Self::SubscriptionReleased),
        ("subscription-restored", Self::SubscriptionRestored),
        ("auto-renewed", Self::AutoRenewed),
        ("auto-renew-failed", Self::AutoRenewFailed),
        ("budget-threshold", Self::BudgetThreshold),
        ("budget-standing", Self::BudgetStanding),
        ("cost-anomaly", Self::CostAnomaly),
    ];

    pub fn name(self) -> &'static str {
        Self::ALL[self as usize].0
    }

    /// Whether it tells a control plane to act.
    pub(crate) fn is_stage(self) -> bool {
        matches!(
            self,
            Self::Arrears
                | Self::Frozen
                | Self::Released
                | Self::Restored
                | Self::SubscriptionExpired
                | Self::SubscriptionFrozen
                | Self::SubscriptionReleased
                | Self::SubscriptionRestored
        )
    }
}

/// The state stores this as JSON, in the form in which it is published and sent.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Notice {
    pub id: String,
    pub time: String,
    /// `None` if it concerns no one account.
    pub account_id: Option<String>,
    pub kind: NoticeKind,
    pub message: String,
    pub details: Map<String, Value>,
}

impl Notice {
    /// The id follows from the kind and the `occasion`, so that one occasion gives one notice.
    pub(crate) fn new(kind: NoticeKind, occasion: &str, time: String, message: String, details: Value) -> Self {
        let details = details.as_object().cloned().unwrap_or_default();
        Self { id: Self::id_of(kind, occasion), time, account_id: None, kind, message, details }
    }

    pub(crate) fn id_of(kind: NoticeKind, occasion: &str) -> String {
        format!("{}-{:016x}", kind.name(), xxhash_rust::xxh3::xxh3_64(occasion.as_bytes()))
    }

    /// Whether it is only recorded, and not sent.
    pub fn is_historical(&self) -> bool {
        self.details.contains_key("historical")
    }

    pub(crate) fn about(self, account: &str) -> Self {
        Self { account_id: Some(account.to_owned()), ..self }
    }

    /// One line of JSON.
    pub fn line(&self) -> String {
        format!("{}\n", serde_json::json!(self))
    }
}

/// A notice that an account's records give. Rating gives the same ones again and again, and a run raises those that are new.
#[derive(Clone, Debug)]
pub(crate) struct PendingNotice {
    pub time: Timestamp,
    pub notice: Notice,
    /// It is raised only if the notice with this id has been.
    pub only_after: Option<String>,
}

impl PendingNotice {
    pub fn new(time: Timestamp, notice: Notice) -> Self {
        Self { time, notice, only_after: None }
    }
}
