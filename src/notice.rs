//! Something that the operator should know.

use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};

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
}

impl NoticeKind {
    /// In the order of the variants.
    pub(crate) const ALL: [(&'static str, Self); 10] = [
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
    ];

    pub fn name(self) -> &'static str {
        Self::ALL[self as usize].0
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
        let id = format!("{}-{:016x}", kind.name(), xxhash_rust::xxh3::xxh3_64(occasion.as_bytes()));
        let details = details.as_object().cloned().unwrap_or_default();
        Self { id, time, account_id: None, kind, message, details }
    }

    pub(crate) fn about(self, account: &str) -> Self {
        Self { account_id: Some(account.to_owned()), ..self }
    }

    /// One line of JSON.
    pub fn line(&self) -> String {
        format!("{}\n", serde_json::json!(self))
    }
}
