//! An account's entries for one billing month, between its opening and closing balances.

use serde::Serialize;
use serde_json::{Map, Value};

use crate::Result;
use crate::base::calendar::{Month, Period};
use crate::base::money::Money;
use crate::billing::journal::{Book, Entry, Postings};
use crate::config::Config;
use crate::settlement::Totals;
use crate::storage::state::Store;

#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Statement {
    pub month: Month,
    pub opening: Balances,
    pub closing: Balances,
    /// The month's bill.
    #[serde(flatten)]
    pub totals: Totals,
    /// What of it was left to an invoice.
    pub invoiced: String,
    pub entries: Vec<StatementEntry>,
}

#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Balances {
    pub cash: String,
    pub gift: String,
    pub vouchers: String,
}

#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct StatementEntry {
    pub time: String,
    pub kind: &'static str,
    pub description: String,
    /// What it does to the customer: positive for money in or back.
    pub amount: Money,
    /// By book. Debits are positive, and they sum to zero.
    pub postings: Map<String, Value>,
    /// After it.
    #[serde(flatten)]
    pub balances: Balances,
}

/// `latest` is the sum of the account's whole journal, from which the opening balances are worked back.
pub fn statement(config: &Config, store: &Store, account: &str, month: Month, latest: Postings) -> Result<Statement> {
    let (zone, show) = (config.zone, |amount: Money| amount.brief(config.currency.places));
    let since =
        store.journal(Period::new(month.period(zone).start, Period::FOREVER), Some(account))?.map(|entries| {
            let own = entries.into_iter().filter(|entry| entry.account == account && entry.month >= month);
            Vec::from_iter(own.map(|entry| entry.about(account)))
        })?;
    let opening = since.iter().flatten().fold(latest, |sum, entry| sum - entry.total());
    let balances = |postings: Postings| {
        let [cash, gift, vouchers] = [Book::Cash, Book::Gift, Book::Vouchers].map(|book| show(postings.balance(book)));
        Balances { cash, gift, vouchers }
    };
    let (mut running, mut entries) = (opening, Vec::new());
    for entry in Entry::in_order(since.iter().flatten().filter(|entry| entry.month == month), zone) {
        let postings = entry.postings.named(running.balance(Book::Cash));
        let postings = postings.map(|(book, amount)| (book.to_owned(), show(amount).into())).collect();
        running += entry.postings;
        entries.push(StatementEntry {
            time: zone.format(entry.time),
            kind: entry.kind.name(),
            description: entry.describe(zone),
            amount: entry.postings.funds() - entry.postings[Book::Invoiced],
            postings,
            balances: balances(running),
        });
    }
    Ok(Statement {
        month,
        opening: balances(opening),
        closing: balances(running),
        totals: Totals::new((running - opening).billed(), &config.currency),
        invoiced: show((running - opening)[Book::Invoiced]),
        entries,
    })
}
