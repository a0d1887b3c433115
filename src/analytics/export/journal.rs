//! The journal as hledger reads it.

use std::collections::{BTreeMap, BTreeSet};

use super::{Exporter, Out};
use crate::Result;
use crate::base::calendar::{Month, Period};
use crate::base::money::Money;
use crate::billing::journal::{Book, Entry};
use crate::storage::bills::Tally;
use crate::storage::state::State;

fn ledger_of(book: &str) -> &'static str {
    match book {
        "cash" => "liabilities:balances",
        "gift" => "liabilities:gifts",
        "vouchers" => "liabilities:vouchers",
        "credit" => "assets:credit",
        "invoiced" => "assets:receivable",
        "bank" => "assets:bank",
        "promotions" => "expenses:promotions",
        "discounts" => "revenues:discounts",
        "round_off" => "revenues:round-off",
        "refunds" => "revenues:refunds",
        _ => "revenues:sales",
    }
}

/// It writes `%XX` for what hledger would take for its own syntax.
fn escaped(text: &str, is_syntax: impl Fn(char) -> bool) -> String {
    let mut out = String::new();
    for character in text.chars() {
        if character.is_control() || "%;|".contains(character) || is_syntax(character) {
            out.extend(character.to_string().bytes().map(|byte| format!("%{byte:02X}")));
        } else {
            out.push(character);
        }
    }
    out
}

/// One account's entries of a month, and its cash before them.
#[derive(Default)]
struct AccountMonth {
    opening_cash: Money,
    entries: Vec<Entry<'static>>,
}

impl Exporter<'_> {
    pub(super) fn journal(&self, out: &mut Out) -> Result<Tally> {
        let code = &self.states.config.currency.code;
        let commodity =
            if code.bytes().all(|byte| byte.is_ascii_alphabetic()) { code.clone() } else { format!("\"{code}\"") };
        out.put(format!("decimal-mark .\ncommodity 1000.00000000 {commodity}\n\n").as_bytes())?;
        let mut ledgers = BTreeSet::new();
        let tally = self.each(|state, month| self.entries(state, month, &commodity, &mut ledgers, out))?;
        for ledger in ledgers {
            out.put(format!("account {ledger}\n").as_bytes())?;
        }
        Ok(tally)
    }

    fn entries(
        &self,
        state: &State,
        month: Month,
        commodity: &str,
        ledgers: &mut BTreeSet<String>,
        out: &mut Out,
    ) -> Result<Tally> {
        state.store.journalled_run()?;
        let zone = state.config.zone;
        let request = self.request;
        let places = state.config.currency.places;
        let parts = state.store.journal(Period::new(0, month.period(zone).end), request.account.as_deref())?.map(
            |entries| {
                let mut found: BTreeMap<String, AccountMonth> = BTreeMap::new();
                for entry in entries.into_iter().filter(|entry| entry.month <= month && request.wants(entry.account)) {
                    let account = found.entry(entry.account.to_owned()).or_default();
                    if entry.month < month {
                        account.opening_cash += entry.total().balance(Book::Cash);
                    } else {
                        account.entries.push(entry.about(""));
                    }
                }
                found
            },
        )?;
        let mut accounts = BTreeMap::<String, AccountMonth>::new();
        for (id, part) in parts.into_iter().flatten() {
            let account = accounts.entry(id).or_default();
            account.opening_cash += part.opening_cash;
            account.entries.extend(part.entries);
        }
        let mut tally = Tally::default();
        for (account, AccountMonth { opening_cash, entries }) in accounts {
            let mut cash = opening_cash;
            let id = escaped(&account, |character| character.is_whitespace() || ":,()[]".contains(character));
            for entry in Entry::in_order(&entries, zone).iter().filter(|entry| !entry.postings.is_empty()) {
                // A month's last hours fall due in the next, and are still its revenue.
                let date = zone.date(entry.time.min(month.period(zone).end - 1));
                let what = escaped(&entry.describe(zone), |_| false);
                let mut text = format!("{date} * {id} | {what}  ; billing_month:{month}, kind:{}\n", entry.kind.name());
                for (book, amount) in entry.postings.named(cash) {
                    let ledger = format!("{}:{id}", ledger_of(book));
                    text += &format!("    {ledger}  {} {commodity}\n", amount.brief(places));
                    ledgers.insert(ledger);
                }
                out.put((text + "\n").as_bytes())?;
                cash += entry.postings.balance(Book::Cash);
                tally.add(entry.postings.billed());
            }
        }
        Ok(tally)
    }
}
