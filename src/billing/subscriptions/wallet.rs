//! An account's money, and the order in which it is spent. Each change returns its postings.

use serde::{Deserialize, Serialize};

use crate::base::calendar::Timestamp;
use crate::base::money::Money;
use crate::billing::journal::{Book, Postings};

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Voucher {
    pub amount: Money,
    pub expires: Timestamp,
    /// Empty if it pays for anything.
    pub product: String,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Wallet {
    /// In the order in which they are spent.
    #[serde(rename = "wallet", skip_serializing_if = "Vec::is_empty")]
    vouchers: Vec<Voucher>,
    /// The sum of its postings to the balances, and to where they came from.
    pub held: Postings,
}

impl Wallet {
    pub fn vouchers(&self) -> &[Voucher] {
        &self.vouchers
    }

    pub fn post(&mut self, postings: Postings) -> Postings {
        self.held += postings.held();
        postings
    }

    /// Takes in a voucher, and returns the customer's side.
    pub(super) fn add(&mut self, voucher: Voucher) -> Postings {
        let credit = Postings::debit(Book::Vouchers, -voucher.amount);
        if voucher.amount > Money::ZERO {
            self.vouchers.push(voucher);
        }
        self.vouchers.sort_by_key(|voucher| (voucher.product.is_empty(), voucher.expires));
        self.post(credit)
    }

    /// Pays what it can of `amount`: restricted vouchers first, then by expiry. Returns what each gave.
    pub fn spend_vouchers(
        &mut self,
        mut amount: Money,
        time: Timestamp,
        is_for: impl Fn(&str) -> bool,
    ) -> Vec<Voucher> {
        let mut given = Vec::new();
        for voucher in self.vouchers.iter_mut().filter(|voucher| time < voucher.expires) {
            let share = voucher.amount.min(amount);
            if share > Money::ZERO && (voucher.product.is_empty() || is_for(&voucher.product)) {
                voucher.amount = voucher.amount - share;
                amount = amount - share;
                self.held[Book::Vouchers] += share;
                given.push(Voucher { amount: share, ..voucher.clone() });
            }
        }
        self.vouchers.retain(|voucher| voucher.amount > Money::ZERO);
        given
    }

    /// Pays from the gift balance, then cash, and then on credit or by invoice. Returns the customer's side.
    pub fn spend(&mut self, amount: Money, is_funded: bool) -> Postings {
        let covered_by = |book: Book, amount: Money| amount.min(self.held.balance(book)).max(Money::ZERO);
        let mut paid = Postings::debit(Book::Gift, covered_by(Book::Gift, amount));
        let rest = amount - paid[Book::Gift];
        paid[Book::Cash] = if is_funded { rest } else { covered_by(Book::Cash, rest) };
        paid[Book::Invoiced] = rest - paid[Book::Cash];
        self.post(paid)
    }

    pub fn next_expiry(&self) -> Option<Timestamp> {
        self.vouchers.iter().map(|voucher| voucher.expires).min()
    }

    pub fn expire(&mut self, time: Timestamp) -> Postings {
        let lost = self.vouchers.extract_if(.., |voucher| voucher.expires <= time).map(|voucher| voucher.amount).sum();
        self.post(Postings::transfer(Book::Vouchers, Book::Promotions, lost))
    }
}
