//! Vouchers. They lower the cash that is paid, and so what can be returned, but never a payable.

use serde::{Deserialize, Serialize};

use crate::calendar::Timestamp;
use crate::money::Money;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Voucher {
    pub amount: Money,
    pub expires: Timestamp,
    /// Empty if it pays for anything.
    pub product: String,
}

/// What an hour of one product comes to, and when that falls due.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Due {
    pub time: Timestamp,
    pub product: String,
    pub amount: Money,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Wallet(Vec<Voucher>);

impl Wallet {
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub(super) fn add(&mut self, voucher: Voucher) {
        self.0.push(voucher);
        self.0.sort_by_key(|voucher| (voucher.product.is_empty(), voucher.expires));
    }

    /// Pays what it can of `amount`: restricted vouchers first, then by expiry. Returns what each gave.
    pub fn spend(&mut self, mut amount: Money, time: Timestamp, is_for: impl Fn(&str) -> bool) -> Vec<Voucher> {
        let mut given = Vec::new();
        for voucher in self.0.iter_mut().filter(|voucher| time < voucher.expires) {
            let share = voucher.amount.min(amount);
            if share > Money::ZERO && (voucher.product.is_empty() || is_for(&voucher.product)) {
                (voucher.amount, amount) = (voucher.amount - share, amount - share);
                given.push(Voucher { amount: share, ..voucher.clone() });
            }
        }
        given
    }

    pub(super) fn forget_before(&mut self, time: Timestamp) {
        self.0.retain(|voucher| voucher.amount > Money::ZERO && voucher.expires > time);
    }
}
