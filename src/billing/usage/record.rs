//! One record, whatever the shape of the rows that it came from.

use super::details::Details;
use super::{Kind, OrderTerms, PackId, PackedDetails, ProductId, TextRef};
use crate::base::calendar::{Period, Timestamp};
use crate::base::money::Quantity;

/// One reading of a usage file. Later readings have higher ids.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct FileId(pub u32);

impl FileId {
    /// The first new file, for a reader that has none.
    pub const NONE_NEW: Self = Self(u32::MAX);
}

/// What a timeline runs. It sorts so that the one that wins a conflict comes first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Configuration {
    pub quantity: Quantity,
    pub product: Option<ProductId>,
}

/// Where a record came from, which tells it from every other. A row gives one record for each of its products.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Origin {
    pub file: FileId,
    pub line: u64,
    pub product: Option<ProductId>,
}

#[derive(Clone, Copy, Debug)]
pub struct Record {
    pub start: Timestamp,
    /// The same as `start` for events and volumes.
    pub end: Timestamp,
    /// For money, this holds the size of [`Self::amount`]. For a pack, it is the highest reading.
    pub quantity: Quantity,
    /// Account and resource, in the batch's text.
    pub key: TextRef,
    pub label: TextRef,
    pub line: u64,
    /// Read it with [`Self::details`].
    pub packed_details: PackedDetails,
    /// Samples whose quantity keeps changing are packed, many runs to a record. [`super::Batch::unpacked`] gives them.
    pub pack: Option<PackId>,
    pub file: FileId,
    /// What acts on a whole resource may lack it.
    pub product: Option<ProductId>,
    pub sample_seconds: u16,
    pub kind: Kind,
    /// What keeps a configuration may lack it.
    pub has_quantity: bool,
}

// A run holds millions of records.
const _: () = assert!(size_of::<Record>() <= 80);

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
            packed_details: PackedDetails::default(),
            pack: None,
            file: FileId(0),
            product: None,
            sample_seconds: 0,
            kind,
            has_quantity: true,
        }
    }

    #[inline]
    pub fn configuration(&self) -> Configuration {
        Configuration { quantity: self.quantity, product: self.product }
    }

    /// The seconds that it names: at least one.
    #[inline]
    pub fn period(&self) -> Period {
        Period::new(self.start, self.end.max(self.start + 1))
    }

    /// Its first and last line.
    pub fn lines(&self) -> (u64, u64) {
        (self.line, self.last_line())
    }

    #[inline]
    pub fn is_packed(&self) -> bool {
        self.pack.is_some()
    }

    /// Whether it is a `change` to a product that cannot run pay-per-use.
    #[inline]
    pub fn is_order_only(&self) -> bool {
        self.kind == Kind::Change && OrderTerms::of(self).is_prepaid_only
    }

    /// How many rows it stands for.
    pub fn count(&self) -> u64 {
        match self.details() {
            Details::Samples { .. } => (self.end - self.start) as u64 / u64::from(self.sample_seconds.max(1)),
            Details::Readings { count, .. } => count.into(),
            _ => 1,
        }
    }

    /// What it says, whichever row said it. Two packs can agree in this and still hold different readings.
    pub fn content(&self) -> impl Ord + use<> {
        // The details of samples only say where their rows were.
        let details =
            if self.kind == Kind::Samples { u64::from(self.sample_seconds) } else { self.packed_details.to_stored() };
        let kind = self.kind.stored_number();
        (
            self.start,
            self.kind.rank(),
            self.configuration(),
            self.has_quantity,
            kind,
            self.end,
            details,
            self.is_packed(),
        )
    }

    /// A resource's records are kept in this order.
    #[inline]
    pub(super) fn sort_key(&self) -> impl Ord + use<> {
        (self.content(), self.origin())
    }

    #[inline]
    pub fn origin(&self) -> Origin {
        Origin { file: self.file, line: self.line, product: self.product }
    }
}
