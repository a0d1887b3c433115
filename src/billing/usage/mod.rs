//! Usage records in memory: what every input shape becomes, and what the state stores.

mod amendments;
mod batch;
mod group;
mod products;
mod terms;
pub mod timeline;

pub use amendments::{Amendments, Replacement};
pub use batch::{Batch, Label, Resource, TextRef, account_of, ids_of, take_while_sorted};
pub use group::group;
pub use products::{ProductId, Products};
pub use terms::{OrderTerms, VoucherTerms};

use crate::base::calendar::{Period, Timestamp};
use crate::base::money::Quantity;

/// One reading of a usage file. Later readings have higher ids.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct FileId(pub u32);

/// The numbers are stored.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Kind {
    Interval = 0,
    /// A `create`, or an interval with no end.
    Open = 1,
    Change = 2,
    Delete = 3,
    /// Samples that follow one another without a gap.
    Samples = 4,
    Volume = 5,
    Purchase = 6,
    Renew = 7,
    Unsubscribe = 8,
    /// Its quantity is its amount.
    Voucher = 9,
    /// Round-off that was charged in its hour. Its quantity is the amount, and a mark of 1 makes that negative.
    Carried = 10,
    /// Its quantity is its amount, as is a gift's.
    TopUp = 11,
    Gift = 12,
    AutoRenew = 13,
    AutoRenewOff = 14,
    /// Stands in for a resource that has lines to come and no record at hand. Never stored.
    Placeholder = 15,
}

impl Kind {
    pub const STORED: [Self; 15] = [
        Self::Interval,
        Self::Open,
        Self::Change,
        Self::Delete,
        Self::Samples,
        Self::Volume,
        Self::Purchase,
        Self::Renew,
        Self::Unsubscribe,
        Self::Voucher,
        Self::Carried,
        Self::TopUp,
        Self::Gift,
        Self::AutoRenew,
        Self::AutoRenewOff,
    ];

    /// A `change` is one too, if its resource is prepaid.
    pub fn is_order(self) -> bool {
        self >= Self::Purchase && !matches!(self, Self::Carried | Self::Placeholder)
    }

    /// Money for an account, which names no resource.
    pub fn is_money(self) -> bool {
        matches!(self, Self::Voucher | Self::TopUp | Self::Gift)
    }

    /// Whether its effect has no end of its own.
    pub fn is_event(self) -> bool {
        matches!(self, Self::Open | Self::Change | Self::Delete)
    }

    /// The order of effect within one second.
    pub fn rank(self) -> u8 {
        (self as u8).max(Self::Open as u8)
    }

    pub fn name(self) -> &'static str {
        [
            "interval",
            "create",
            "change",
            "delete",
            "samples",
            "volume",
            "purchase",
            "renew",
            "unsubscribe",
            "voucher",
            "carry",
            "top-up",
            "gift",
            "auto-renew",
            "auto-renew-off",
            "",
        ][self as usize]
    }
}

/// A billing configuration. It sorts so that the one that wins a conflict comes first.
pub type Configuration = (Quantity, Option<ProductId>);

/// A record's file, line and product.
pub type Origin = (FileId, u64, Option<ProductId>);

#[derive(Clone, Copy, Debug)]
pub struct Record {
    pub start: Timestamp,
    /// The same as `start` for events and volumes.
    pub end: Timestamp,
    pub quantity: Quantity,
    /// Account and resource, in the batch's text.
    pub key: TextRef,
    pub label: TextRef,
    pub line: u64,
    /// For samples, their last line. For a volume, a hash of what else tells its row from others.
    /// For an order, its [`OrderTerms`].
    pub mark: u64,
    pub file: FileId,
    /// What acts on a whole resource may lack it.
    pub product: Option<ProductId>,
    pub sample_seconds: u16,
    pub kind: Kind,
    /// What keeps a configuration may lack it.
    pub has_quantity: bool,
}

impl Record {
    /// A record with no text, origin or product yet.
    pub fn new(kind: Kind, start: Timestamp) -> Self {
        Self {
            start,
            end: start,
            quantity: Quantity::ZERO,
            key: TextRef::EMPTY,
            label: TextRef::EMPTY,
            line: 0,
            mark: 0,
            file: FileId(0),
            product: None,
            sample_seconds: 0,
            kind,
            has_quantity: true,
        }
    }

    pub fn configuration(&self) -> Configuration {
        (self.quantity, self.product)
    }

    /// The seconds that it names: at least one.
    pub fn period(&self) -> Period {
        Period::new(self.start, self.end.max(self.start + 1))
    }

    pub fn lines(&self) -> (u64, u64) {
        (self.line, if self.kind == Kind::Samples { self.mark } else { self.line })
    }

    /// How many rows it stands for.
    pub fn count(&self) -> u64 {
        match self.kind {
            Kind::Samples => (self.end - self.start) as u64 / u64::from(self.sample_seconds.max(1)),
            _ => 1,
        }
    }

    /// What it says, whichever row said it. A resource's records are kept in this order.
    pub fn content(&self) -> impl Ord + use<> {
        let mark = if self.kind == Kind::Samples { u64::from(self.sample_seconds) } else { self.mark };
        (self.start, self.kind.rank(), self.configuration(), self.has_quantity, self.kind, self.end, mark)
    }

    /// Tells it from every other record.
    pub fn origin(&self) -> Origin {
        (self.file, self.line, self.product)
    }
}
