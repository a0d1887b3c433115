//! What an order says besides its product and quantity, packed into a record's mark. The packing is stored.

use super::{Kind, Record};
use crate::base::calendar::{Period, Timestamp};

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct OrderTerms {
    pub months: u16,
    /// The day of the month to which a renewal extends.
    pub expiry_day: Option<u8>,
    pub in_use: Option<u64>,
    /// How often an `auto-renew` renews. It shares its bits with `in_use`.
    pub times: Option<u64>,
    /// A `change` to a product that could not run pay-per-use when it was taken in.
    pub is_prepaid_only: bool,
}

impl OrderTerms {
    pub const PREPAID_ONLY: u64 = 1 << 23;
    pub const MAX_MONTHS: u64 = 1200;
    pub const MAX_IN_USE: u64 = 1_000_000_000_000;

    pub fn of(&Record { kind, mark, .. }: &Record) -> Self {
        Self {
            months: mark as u16,
            expiry_day: Some((mark >> 16) as u8 & 31).filter(|&day| day > 0),
            in_use: (mark >> 24).checked_sub(1).filter(|_| kind == Kind::Change),
            times: (mark >> 24).checked_sub(1).filter(|_| kind == Kind::AutoRenew),
            is_prepaid_only: mark & Self::PREPAID_ONLY != 0,
        }
    }

    /// A renewal has no count in use, and keeps a hash of its id there, so that equal ones of one second are told apart.
    pub fn renewal_mark(self, record_id: &str) -> u64 {
        let hash = if record_id.is_empty() { 0 } else { xxhash_rust::xxh3::xxh3_64(record_id.as_bytes()) };
        self.mark() | hash << 32
    }

    pub fn mark(self) -> u64 {
        u64::from(self.months)
            | u64::from(self.expiry_day.unwrap_or(0)) << 16
            | self.in_use.or(self.times).map_or(0, |count| count + 1) << 24
            | if self.is_prepaid_only { Self::PREPAID_ONLY } else { 0 }
    }
}

pub struct VoucherTerms;

impl VoucherTerms {
    /// The id tells apart equal vouchers, top-ups and gifts of one second.
    pub fn mark(expires: Option<Timestamp>, record_id: &str) -> u64 {
        (expires.unwrap_or(0) as u64) << 32 | xxhash_rust::xxh3::xxh3_64(record_id.as_bytes()) >> 32
    }

    pub fn expires(mark: u64) -> Timestamp {
        Some((mark >> 32) as Timestamp).filter(|&time| time > 0).unwrap_or(Period::FOREVER)
    }
}
