//! Money in, paying for an order, and paying back.

use super::processor::{Order, OrderProcessor, OrderResult};
use super::subscription::Paid;
use super::wallet::Voucher;
use crate::base::money::{Exact, Money, UnitPrice};
use crate::billing::journal::{Book, Postings};
use crate::billing::usage::{Kind, Record};

/// Starts the step of a quoted order's working that says why it cannot be paid for.
pub const SHORTFALL: &str = "as things stand, ";

/// Whether a funded account's next order must be covered by its money.
#[derive(Clone, Copy)]
pub enum Funding {
    /// It has been paid for already, or is not due yet.
    Assured,
    /// It is known not to have been paid for.
    Denied,
    /// `slack` is what the account has beyond its wallet, until a correction is published.
    Checked { slack: Money },
    /// As checked, but a shortfall is only remarked on.
    Quoted,
}

impl OrderProcessor<'_> {
    /// Takes in a voucher, top-up or gift.
    pub fn pay_in(&mut self, row: &Record) -> Postings {
        let (amount, wallet) =
            (self.prices.currency.cut(Exact::new(UnitPrice::ONE, row.quantity).money()), &mut self.contracts.wallet);
        match row.kind {
            Kind::TopUp => wallet.post(Postings::transfer(Book::Bank, Book::Cash, amount)),
            Kind::Gift => wallet.post(Postings::transfer(Book::Promotions, Book::Gift, amount)),
            _ => {
                let product = self.prices.products.name(row.product).to_owned();
                wallet.add(Voucher { amount, expires: row.expires(), product })
                    + wallet.post(Postings::debit(Book::Promotions, amount))
            }
        }
    }

    /// Fills in where the money came from, and returns the customer's side. If it is refused, the wallet is to be restored.
    pub(super) fn pay(&mut self, order: &Order, paid: &mut Paid, working: &mut Vec<String>) -> OrderResult<Postings> {
        let (limit, wallet) = (self.terms.at(order.time).credit_limit, &mut self.contracts.wallet);
        let cash = wallet.held.balance(Book::Cash);
        let is_bought = |product: &str| paid.items.iter().any(|item| item.product == product);
        paid.vouchers = wallet.spend_vouchers(paid.payable, order.time, is_bought);
        paid.sources = wallet.spend(paid.cash(), limit.is_some());
        let shortfall = |slack| limit.and_then(|limit| self.shortfall(paid, cash + slack, limit));
        match self.funding {
            Funding::Denied if limit.is_some() => return Err("the account could not pay for it".into()),
            Funding::Assured | Funding::Denied => {}
            Funding::Checked { slack } => shortfall(slack).map_or(Ok(()), Err)?,
            Funding::Quoted => working.extend(shortfall(Money::ZERO).map(|why| format!("{SHORTFALL}{why}"))),
        }
        let (by_vouchers, gift) = (paid.payable - paid.cash(), paid.sources[Book::Gift]);
        let others = [("vouchers pay", by_vouchers), ("the gift balance pays", gift)];
        let others = others.iter().filter(|(_, amount)| *amount > Money::ZERO);
        let others: String = others.map(|(who, amount)| format!("{who} {}, ", self.show(*amount))).collect();
        working.extend((!others.is_empty()).then(|| format!("{others}and cash {}", self.show(paid.cash() - gift))));
        Ok(paid.sources + Postings::debit(Book::Vouchers, by_vouchers))
    }

    fn shortfall(&self, paid: &Paid, cash: Money, limit: Money) -> Option<String> {
        let (room, needed) = (cash + limit, paid.sources[Book::Cash]);
        if room < Money::ZERO {
            return Some(format!("the account is in arrears, and must first be topped up by {}", self.show(-room)));
        }
        let [price, has] = [paid.payable, paid.payable - needed + room].map(|amount| self.show(amount));
        (needed > room)
            .then(|| format!("insufficient funds: it costs {price}, and the account has {has} to pay it with"))
    }

    /// `amount` in the proportions of `sources`. The odd cent goes to the last that gave any.
    pub(super) fn apportion(&self, amount: Money, sources: Postings) -> Postings {
        let (mut shares, mut rest, mut whole) = (Postings::default(), amount, sources.sum());
        for book in [Book::Gift, Book::Invoiced, Book::Cash] {
            shares[book] = self.prices.currency.cut(rest.share(sources[book], whole));
            (rest, whole) = (rest - shares[book], whole - sources[book]);
        }
        shares
    }
}
