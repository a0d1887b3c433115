//! What an account's hours come to, and when each falls due.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use crate::base::calendar::{Hours, Period, Timestamp};
use crate::base::money::{Amounts, Money};
use crate::billing::journal::{Book, Postings};
use crate::billing::lines::{HourlySums, Span};
use crate::billing::metering::BillingSnapshot;
use crate::billing::prices::Basis;
use crate::billing::subscriptions::Contracts;

/// The state stores this as JSON.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Receivable {
    pub time: Timestamp,
    pub hour: Period,
    pub amounts: Amounts,
    /// The payable by product, if the account has vouchers. Carried round-off has no product.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    products: Vec<(String, Money)>,
}

impl Receivable {
    /// In order of time.
    pub fn all<'s>(
        spans: impl Iterator<Item = &'s Span> + Clone,
        by_product: bool,
        hours: &Hours,
        snapshot: &BillingSnapshot,
    ) -> Vec<Self> {
        let mut sums = HourlySums::new(hours, snapshot.prices);
        for span in spans.clone() {
            sums.add(span, 1);
        }
        let mut receivables = Vec::new();
        for (alike, amounts) in sums.take() {
            for hour in alike.map(|index| hours.hour(index)) {
                receivables.push(Self { time: snapshot.due_time(hour), hour, amounts, products: Vec::new() });
            }
        }
        if by_product {
            Self::split_by_product(&mut receivables, spans, hours, snapshot);
        }
        receivables.sort_by_key(|receivable| receivable.time);
        receivables
    }

    /// `receivables` are in order of hour.
    fn split_by_product<'s>(
        receivables: &mut [Self],
        spans: impl Iterator<Item = &'s Span>,
        hours: &Hours,
        snapshot: &BillingSnapshot,
    ) {
        let mut products: BTreeMap<&str, HourlySums> = BTreeMap::new();
        for span in spans {
            let rate = snapshot.prices.rate(span.rate);
            let product = if rate.basis == Basis::Carry { "" } else { &rate.product };
            products.entry(product).or_insert_with(|| HourlySums::new(hours, snapshot.prices)).add(span, 1);
        }
        for (product, mut sums) in products {
            for (alike, amounts) in sums.take() {
                for hour in alike.map(|index| hours.hour(index)) {
                    if let Ok(place) = receivables.binary_search_by_key(&hour.start, |receivable| receivable.hour.start)
                    {
                        receivables[place].products.push((product.to_owned(), amounts.payable));
                    }
                }
            }
        }
    }

    /// Takes it from the wallet, and returns its entry's postings.
    pub fn collect(&self, Contracts { wallet, .. }: &mut Contracts, is_funded: bool) -> Postings {
        let mut postings = Postings::earned(Book::Revenue, self.amounts);
        // In an invoiced account vouchers have never paid for carried round-off, and its refunds depend on that.
        for (product, amount) in self.products.iter().filter(|(product, _)| is_funded || !product.is_empty()) {
            let given = wallet.spend_vouchers(*amount, self.time, |paid_for| paid_for == product);
            postings[Book::Vouchers] += given.iter().map(|voucher| voucher.amount).sum();
        }
        postings + wallet.spend(self.amounts.payable - postings[Book::Vouchers], is_funded)
    }
}
