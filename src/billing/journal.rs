//! Double-entry bookkeeping: the books, and entries that post to them.

use std::collections::BTreeMap;
use std::ops::{Add, AddAssign, Index, IndexMut, Neg, Sub};

use serde::{Deserialize, Serialize};

use crate::base::calendar::{Month, Period, Timestamp, Zone};
use crate::base::money::{Amounts, Money};

/// Each is kept for every account. The names are stored.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Book {
    /// What the customer has paid in and not spent. Below zero it is credit.
    Cash,
    Gift,
    Vouchers,
    /// What was left to an invoice, since the account had no balance to pay it from.
    Invoiced,
    /// Money received.
    Bank,
    /// The cost of gifts and vouchers, less the vouchers that expired.
    Promotions,
    /// At list price.
    Revenue,
    Discounts,
    RoundOff,
    Refunds,
}

impl Book {
    /// In the order of the variants.
    pub const ALL: [(Self, &'static str); 10] = [
        (Self::Cash, "cash"),
        (Self::Gift, "gift"),
        (Self::Vouchers, "vouchers"),
        (Self::Invoiced, "invoiced"),
        (Self::Bank, "bank"),
        (Self::Promotions, "promotions"),
        (Self::Revenue, "revenue"),
        (Self::Discounts, "discounts"),
        (Self::RoundOff, "round_off"),
        (Self::Refunds, "refunds"),
    ];
    /// An account's balances, and where they came from.
    const HELD: [Self; 5] = [Self::Cash, Self::Gift, Self::Vouchers, Self::Bank, Self::Promotions];
}

/// An amount for each book. Debits are positive, so an entry's postings sum to zero.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(from = "BTreeMap<Book, Money>", into = "BTreeMap<Book, Money>")]
pub struct Postings([Money; Book::ALL.len()]);

impl Postings {
    /// One side of an entry.
    pub fn debit(book: Book, amount: Money) -> Self {
        let mut postings = Self::default();
        postings[book] = amount;
        postings
    }

    pub fn transfer(debit: Book, credit: Book, amount: Money) -> Self {
        Self::debit(debit, amount) - Self::debit(credit, amount)
    }

    /// The operator's side of a bill, with its list price in `book`.
    pub fn earned(book: Book, amounts: Amounts) -> Self {
        let mut postings = Self::debit(book, -amounts.list_price);
        postings[Book::Discounts] = amounts.discount;
        postings[Book::RoundOff] = amounts.round_off();
        postings
    }

    /// What the bills must show for these postings.
    pub fn billed(&self) -> Amounts {
        let list_price = -self[Book::Revenue] - self[Book::Refunds];
        let discount = self[Book::Discounts];
        Amounts { list_price, discount, payable: list_price - discount - self[Book::RoundOff] }
    }

    /// Posts to `book` whatever is missing from its other side.
    pub fn balanced_by(self, book: Book) -> Self {
        self - Self::debit(book, self.sum())
    }

    pub fn sum(&self) -> Money {
        self.0.iter().copied().sum()
    }

    /// Keeps only the balances, and where they came from.
    pub fn held(&self) -> Self {
        let mut held = Self::default();
        for book in Book::HELD {
            held[book] = self[book];
        }
        held
    }

    /// What the customer has in a book.
    pub fn balance(&self, book: Book) -> Money {
        -self[book]
    }

    /// Cash, gift and vouchers together.
    pub fn funds(&self) -> Money {
        -(self[Book::Cash] + self[Book::Gift] + self[Book::Vouchers])
    }

    /// The postings that are not zero, by the names of their books. From a balance of `cash`, what goes below zero is credit.
    pub fn named(&self, cash: Money) -> impl Iterator<Item = (&'static str, Money)> {
        let credit_before = (-cash).max(Money::ZERO);
        let credit_after = (self[Book::Cash] - cash).max(Money::ZERO);
        let credit = credit_after - credit_before;
        let others = Book::ALL[1..].iter().map(|&(book, name)| (name, self[book]));
        [("cash", self[Book::Cash] - credit), ("credit", credit)]
            .into_iter()
            .chain(others)
            .filter(|(_, amount)| *amount != Money::ZERO)
    }

    pub fn is_empty(&self) -> bool {
        *self == Self::default()
    }

    pub fn times(self, count: i64) -> Self {
        Self(self.0.map(|amount| Money::from_units(amount.units() * i128::from(count))))
    }
}

impl Index<Book> for Postings {
    type Output = Money;

    fn index(&self, book: Book) -> &Money {
        &self.0[book as usize]
    }
}

impl IndexMut<Book> for Postings {
    fn index_mut(&mut self, book: Book) -> &mut Money {
        &mut self.0[book as usize]
    }
}

impl AddAssign for Postings {
    fn add_assign(&mut self, other: Self) {
        for (sum, amount) in self.0.iter_mut().zip(other.0) {
            *sum += amount;
        }
    }
}

impl Add for Postings {
    type Output = Self;

    fn add(mut self, other: Self) -> Self {
        self += other;
        self
    }
}

impl Neg for Postings {
    type Output = Self;

    fn neg(self) -> Self {
        Self(self.0.map(Money::neg))
    }
}

impl Sub for Postings {
    type Output = Self;

    fn sub(self, other: Self) -> Self {
        self + -other
    }
}

impl From<BTreeMap<Book, Money>> for Postings {
    fn from(amounts: BTreeMap<Book, Money>) -> Self {
        Self(Book::ALL.map(|(book, _)| amounts.get(&book).copied().unwrap_or_default()))
    }
}

impl From<Postings> for BTreeMap<Book, Money> {
    fn from(postings: Postings) -> Self {
        Book::ALL
            .into_iter()
            .map(|(book, _)| (book, postings[book]))
            .filter(|(_, amount)| *amount != Money::ZERO)
            .collect()
    }
}

/// The numbers are stored.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum EntryKind {
    /// A month's bill from before the state had a journal.
    Opening = 0,
    Expiry = 1,
    TopUp = 2,
    Gift = 3,
    Voucher = 4,
    Usage = 5,
    Order = 6,
    /// A change to the bill of a settled hour.
    Correction = 7,
    /// Money that a late record moves between balances, with no change to any bill.
    Reallocation = 8,
}

impl EntryKind {
    /// In the order of the variants.
    pub const ALL: [(Self, &'static str); 9] = [
        (Self::Opening, "opening"),
        (Self::Expiry, "voucher-expiry"),
        (Self::TopUp, "top-up"),
        (Self::Gift, "gift"),
        (Self::Voucher, "voucher"),
        (Self::Usage, "usage"),
        (Self::Order, "order"),
        (Self::Correction, "correction"),
        (Self::Reallocation, "reallocation"),
    ];

    pub fn name(self) -> &'static str {
        Self::ALL[self as usize].1
    }
}

/// One entry, or one for each of several hours in a row that post the same.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Entry<'a> {
    pub account: &'a str,
    pub kind: EntryKind,
    /// The billing month.
    pub month: Month,
    /// When the money moved. Each further hour of usage falls due as much later as it ends.
    pub time: Timestamp,
    /// The hours that it is for. Anything else has its own time, as an empty period.
    pub period: Period,
    /// How many hours those are, or 1.
    pub count: u32,
    /// An order's charge type and resource, or a payment's id.
    pub note: String,
    /// What each of its hours posts.
    pub postings: Postings,
}

impl<'a> Entry<'a> {
    pub fn new(account: &'a str, kind: EntryKind, month: Month, time: Timestamp, postings: Postings) -> Self {
        Self { account, kind, month, time, period: Period::new(time, time), count: 1, note: String::new(), postings }
    }

    pub fn total(&self) -> Postings {
        self.postings.times(self.count.into())
    }

    /// Takes in `next` if that is the following hour, and is otherwise the same.
    pub fn absorb(&mut self, next: &Self) -> bool {
        let is_alike = self.kind == EntryKind::Usage
            && next.kind == EntryKind::Usage
            && self.month == next.month
            && self.period.end == next.period.start
            && self.postings == next.postings
            && self.period.seconds() == next.period.seconds() * i64::from(self.count)
            && next.time - self.time == self.period.seconds();
        if is_alike {
            self.period.end = next.period.end;
            self.count += 1;
        }
        is_alike
    }

    /// Single entries in order of account, billing month and time. One run can post an hour in parts, which are joined.
    pub fn in_order<'e>(entries: impl IntoIterator<Item = &'e Self>, zone: Zone) -> Vec<Self>
    where
        'a: 'e,
    {
        let mut all = Vec::from_iter(entries.into_iter().flat_map(|entry| entry.hour_by_hour(zone)));
        let place = |entry: &Self| (entry.account, entry.month, entry.time, entry.kind, entry.period.start);
        all.sort_by_key(place);
        all.dedup_by(|next, kept| {
            let is_part = place(next) == place(kept) && !next.period.is_empty();
            if is_part {
                kept.postings += next.postings;
            }
            is_part
        });
        all
    }

    /// The same entry, borrowing its account's id from elsewhere.
    pub fn about<'b>(self, account: &'b str) -> Entry<'b> {
        let Self { kind, month, time, period, count, note, postings, .. } = self;
        Entry { account, kind, month, time, period, count, note, postings }
    }

    /// What a statement says of it.
    pub fn describe(&self, zone: Zone) -> String {
        match self.kind {
            EntryKind::Opening => format!("the bill for {}, from before the journal", self.month),
            EntryKind::Usage => format!("usage in the hour from {}", zone.format(self.period.start)),
            EntryKind::Correction => format!("correction of the hour from {}", zone.format(self.period.start)),
            EntryKind::Reallocation => "moved between balances by a late record".to_owned(),
            EntryKind::Expiry => "vouchers expired".to_owned(),
            EntryKind::Order => self.note.clone(),
            EntryKind::TopUp | EntryKind::Gift | EntryKind::Voucher => {
                format!("{} {}", self.kind.name(), self.note).trim_end().to_owned()
            }
        }
    }

    /// Splits it into an entry for each of its hours.
    fn hour_by_hour(&self, zone: Zone) -> impl Iterator<Item = Self> {
        let first = if self.count == 1 { self.period } else { zone.hour_of(self.period.start) };
        let mut period = first;
        (0..self.count).map(move |index| {
            if index > 0 {
                period = zone.hour_of(period.end);
            }
            let mut time = self.time;
            if self.kind == EntryKind::Usage {
                time += period.end - first.end;
            }
            Self { time, period, count: 1, ..self.clone() }
        })
    }
}
