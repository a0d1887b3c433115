//! What a usage file can say.

use super::Fraction;
use crate::model::world::Usage;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Record {
    Usage(Usage),
    Order(Order),
}

/// Orders sort as they take effect: by time, and then by action.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Order {
    pub time: i64,
    pub action: Action,
    pub account: &'static str,
    pub resource: &'static str,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Action {
    Voucher { amount: Fraction },
    Purchase { product: &'static str, quantity: i64, months: u32 },
    Renew { months: u32 },
    Change { product: Option<&'static str>, quantity: i64 },
    Unsubscribe,
}

impl Record {
    pub fn account(&self) -> &'static str {
        match self {
            Self::Usage(Usage { resource: (account, _), .. }) | Self::Order(Order { account, .. }) => account,
        }
    }

    pub fn time(&self) -> i64 {
        match self {
            Self::Usage(Usage { time, .. }) | Self::Order(Order { time, .. }) => *time,
        }
    }
}
