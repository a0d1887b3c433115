//! Money in, paying for an order, and paying back.

use super::order::{Order, OrderResult};
use super::processor::OrderProcessor;
use super::subscription::{Item, Paid};
use super::wallet::Voucher;
use crate::base::calendar::Period;
use crate::base::money::Money;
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
    /// It is checked, but a shortfall is only remarked on.
    Quoted,
}

impl OrderProcessor<'_> {
    /// Takes in a voucher, top-up or gift. Any other row posts nothing.
    pub fn pay_in(&mut self, row: &Record) -> Postings {
        let amount = self.prices.currency.cut(row.amount());
        let product = self.product_of(row);
        let wallet = &mut self.contracts.wallet;
        match row.kind {
            Kind::TopUp => wallet.post(Postings::transfer(Book::Bank, Book::Cash, amount)),
            Kind::Gift => wallet.post(Postings::transfer(Book::Promotions, Book::Gift, amount)),
            Kind::Voucher => {
                let credit = wallet.add(Voucher { amount, expires: row.expires(), product: product.to_owned() });
                let cost = wallet.post(Postings::debit(Book::Promotions, amount));
                credit + cost
            }
            Kind::Purchase
            | Kind::Renew
            | Kind::Unsubscribe
            | Kind::AutoRenew
            | Kind::AutoRenewOff
            | Kind::Interval
            | Kind::Open
            | Kind::Change
            | Kind::Delete
            | Kind::Samples
            | Kind::Volume
            | Kind::Carried
            | Kind::Placeholder => Postings::default(),
        }
    }

    /// A record of `payable` for these items, which does not say yet where the money came from.
    pub(super) fn unfunded_payment(
        &self,
        order: &Order,
        items: &[Item],
        period: Period,
        months: u32,
        payable: Money,
    ) -> OrderResult<Paid> {
        let pricer = self.pricer(order);
        Ok(Paid {
            period,
            is_upgrade: false,
            counted_from: period.start,
            months,
            items: items.to_vec(),
            monthly: pricer.monthly_price(items)?.money(),
            percent: pricer.lead(items)?.percent,
            payable,
            vouchers: Vec::new(),
            sources: Postings::default(),
        })
    }

    /// Takes the money, notes in `paid` where it came from, and returns the customer's side.
    /// After a refusal the caller must restore the wallet.
    pub(super) fn pay(&mut self, order: &Order, paid: &mut Paid, working: &mut Vec<String>) -> OrderResult<Postings> {
        let credit_limit = self.terms.at(order.time).credit_limit;
        let wallet = &mut self.contracts.wallet;
        let cash_before = wallet.held.balance(Book::Cash);
        let is_bought = |product: &str| paid.items.iter().any(|item| item.product == product);
        paid.vouchers = wallet.spend_vouchers(paid.payable, order.time, is_bought);
        paid.sources = wallet.spend(paid.cash(), credit_limit.is_some());
        if let Some(credit_limit) = credit_limit {
            self.check_funding(paid, cash_before + credit_limit, working)?;
        }
        working.extend(self.describe_sources(paid));
        Ok(paid.sources + Postings::debit(Book::Vouchers, paid.payable - paid.cash()))
    }

    /// `available` is the cash and credit that the account had before it paid.
    fn check_funding(&self, paid: &Paid, available: Money, working: &mut Vec<String>) -> OrderResult {
        match self.funding {
            Funding::Assured => Ok(()),
            Funding::Denied => Err("the account could not pay for it".into()),
            Funding::Checked { slack } => self.check_covered(paid, available + slack),
            Funding::Quoted => {
                if let Err(shortfall) = self.check_covered(paid, available) {
                    working.push(format!("{SHORTFALL}{shortfall}"));
                }
                Ok(())
            }
        }
    }

    fn check_covered(&self, paid: &Paid, available: Money) -> OrderResult {
        if available < Money::ZERO {
            return Err(format!("the account is in arrears, and must first be topped up by {}", self.show(-available)));
        }
        let needed = paid.sources[Book::Cash];
        if needed > available {
            let price = self.show(paid.payable);
            let funds = self.show(paid.payable - needed + available);
            return Err(format!("insufficient funds: it costs {price}, and the account has {funds} to pay it with"));
        }
        Ok(())
    }

    /// A step for the working, unless cash paid it all.
    fn describe_sources(&self, paid: &Paid) -> Option<String> {
        let by_vouchers = paid.payable - paid.cash();
        let by_gift = paid.sources[Book::Gift];
        let mut others = String::new();
        if by_vouchers > Money::ZERO {
            others += &format!("vouchers pay {}, ", self.show(by_vouchers));
        }
        if by_gift > Money::ZERO {
            others += &format!("the gift balance pays {}, ", self.show(by_gift));
        }
        if others.is_empty() {
            return None;
        }
        Some(format!("{others}and cash {}", self.show(paid.cash() - by_gift)))
    }

    /// Splits `amount` in the proportions of `sources`. The odd cent goes to the last that gave any.
    pub(super) fn apportion(&self, amount: Money, sources: Postings) -> Postings {
        let mut shares = Postings::default();
        let mut amount_left = amount;
        let mut sources_left = sources.sum();
        for book in [Book::Gift, Book::Invoiced, Book::Cash] {
            shares[book] = self.prices.currency.cut(amount_left.share(sources[book], sources_left));
            amount_left = amount_left - shares[book];
            sources_left = sources_left - sources[book];
        }
        shares
    }
}
