//! `hourbill::notice`.

use std::fmt::Debug;

use hourbill::notice::{Notice, NoticeKind};
use serde::Serialize;
use serde::de::DeserializeOwned;
use serde_json::{Map, Value};

has_fields!(Notice {
    id: String,
    time: String,
    account_id: Option<String>,
    kind: NoticeKind,
    message: String,
    details: Map<String, Value>,
});
implements!(Notice: Clone, Debug, DeserializeOwned, Eq, PartialEq, Send, Serialize, Sync);
const _: fn(&Notice) -> bool = Notice::is_historical;
const _: fn(&Notice) -> String = Notice::line;

has_variants!(NoticeKind {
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
});
implements!(NoticeKind: Clone, Copy, Debug, DeserializeOwned, Eq, PartialEq, Send, Serialize, Sync);
const _: fn(NoticeKind) -> &'static str = NoticeKind::name;
