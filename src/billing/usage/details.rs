//! What only some kinds of record say, packed into eight bytes. The packing is stored, and only this file knows it.

use xxhash_rust::xxh3::xxh3_64;

use super::{Kind, PackId, Record, TextRef};
use crate::base::calendar::{Period, Timestamp};
use crate::base::money::{Exact, Money, Quantity, UnitPrice};

/// A pack keeps its count of samples above its last line.
const LINE_BITS: u32 = 48;

/// A record's [`Details`]. They mean nothing without its kind.
#[derive(Clone, Copy, Debug, Default)]
pub struct PackedDetails(u64);

impl PackedDetails {
    #[inline]
    pub fn from_stored(bits: u64) -> Self {
        Self(bits)
    }

    #[inline]
    pub fn to_stored(self) -> u64 {
        self.0
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Details {
    None,
    Samples {
        last_line: u64,
    },
    /// Samples in a pack.
    Readings {
        last_line: u64,
        count: u16,
    },
    Volume {
        /// A hash of the row's id, or of whatever else tells it from rows of the same second and quantity.
        row_hash: u64,
    },
    Order(OrderTerms),
    Payment {
        expires: Timestamp,
    },
    CarriedRoundOff {
        is_negative: bool,
    },
}

/// What an order says besides its product and quantity.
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
    pub const MAX_MONTHS: u64 = 1200;
    pub const MAX_IN_USE: u64 = 1_000_000_000_000;

    const EXPIRY_DAY_SHIFT: u32 = 16;
    const PREPAID_ONLY: u64 = 1 << 23;
    const COUNT_SHIFT: u32 = 24;

    /// A record that is no order has the default terms.
    pub fn of(record: &Record) -> Self {
        match record.details() {
            Details::Order(terms) => terms,
            _ => Self::default(),
        }
    }

    fn unpack(kind: Kind, bits: u64) -> Self {
        let expiry_day = (bits >> Self::EXPIRY_DAY_SHIFT) as u8 & 31;
        let count = (bits >> Self::COUNT_SHIFT).checked_sub(1);
        Self {
            months: bits as u16,
            expiry_day: if expiry_day > 0 { Some(expiry_day) } else { None },
            in_use: if kind == Kind::Change { count } else { None },
            times: if kind == Kind::AutoRenew { count } else { None },
            is_prepaid_only: bits & Self::PREPAID_ONLY != 0,
        }
    }

    fn pack(self) -> u64 {
        let expiry_day = u64::from(self.expiry_day.unwrap_or(0));
        let count = self.in_use.or(self.times).map_or(0, |count| count + 1);
        let prepaid_only = if self.is_prepaid_only { Self::PREPAID_ONLY } else { 0 };
        u64::from(self.months) | expiry_day << Self::EXPIRY_DAY_SHIFT | prepaid_only | count << Self::COUNT_SHIFT
    }
}

impl Record {
    #[inline]
    pub fn details(&self) -> Details {
        let bits = self.packed_details.0;
        match self.kind {
            Kind::Interval | Kind::Open | Kind::Delete | Kind::Placeholder => Details::None,
            Kind::Samples if self.is_packed() => {
                Details::Readings { last_line: bits & ((1 << LINE_BITS) - 1), count: (bits >> LINE_BITS) as u16 }
            }
            Kind::Samples => Details::Samples { last_line: bits },
            Kind::Volume => Details::Volume { row_hash: bits },
            Kind::Change | Kind::Purchase | Kind::Renew | Kind::Unsubscribe | Kind::AutoRenew | Kind::AutoRenewOff => {
                Details::Order(OrderTerms::unpack(self.kind, bits))
            }
            Kind::Voucher | Kind::TopUp | Kind::Gift => match bits >> 32 {
                0 => Details::Payment { expires: Period::FOREVER },
                time => Details::Payment { expires: time as Timestamp },
            },
            Kind::Carried => Details::CarriedRoundOff { is_negative: bits == 1 },
        }
    }

    /// The round-off that an account is charged in `hour`. There is none if the amount is 0, or too large to hold.
    pub fn carried_round_off(key: TextRef, hour: Timestamp, amount: Money) -> Option<Self> {
        if amount == Money::ZERO {
            return None;
        }
        let units = amount.units().unsigned_abs().checked_mul(10_u128.pow(Quantity::PLACES - Money::PLACES))?;
        let quantity = Quantity::from_units(units)?;
        let packed_details = PackedDetails(u64::from(amount < Money::ZERO));
        Some(Self { key, quantity, packed_details, ..Self::new(Kind::Carried, hour) })
    }

    /// The money of a top-up, gift, voucher or carried round-off. Only the last can be negative. Other kinds have none.
    pub fn amount(&self) -> Money {
        let size = || Exact::new(UnitPrice::ONE, self.quantity).money();
        match self.details() {
            Details::Payment { .. } | Details::CarriedRoundOff { is_negative: false } => size(),
            Details::CarriedRoundOff { is_negative: true } => -size(),
            Details::None
            | Details::Samples { .. }
            | Details::Readings { .. }
            | Details::Volume { .. }
            | Details::Order(_) => Money::ZERO,
        }
    }

    /// When a voucher lapses. Nothing else ever does.
    pub fn expires(&self) -> Timestamp {
        match self.details() {
            Details::Payment { expires } => expires,
            _ => Period::FOREVER,
        }
    }

    #[inline]
    pub fn last_line(&self) -> u64 {
        match self.details() {
            Details::Samples { last_line } | Details::Readings { last_line, .. } => last_line,
            _ => self.line,
        }
    }

    #[inline]
    pub fn set_last_line(&mut self, line: u64) {
        debug_assert!(self.kind == Kind::Samples && !self.is_packed());
        self.packed_details = PackedDetails(line);
    }

    /// Turns a run of samples into the record of a pack with the same time and lines.
    pub(super) fn set_pack(&mut self, pack: PackId, count: u16) {
        self.packed_details = PackedDetails(self.last_line() | u64::from(count) << LINE_BITS);
        self.pack = Some(pack);
    }

    /// Lengthens a run of samples by the run that starts at its end.
    #[inline]
    pub fn append_samples(&mut self, next: &Self) {
        self.end = next.end;
        self.line = self.line.min(next.line);
        self.set_last_line(self.last_line().max(next.last_line()));
    }

    #[inline]
    pub fn renumber_lines(&mut self, new_number: impl Fn(u64) -> u64) {
        debug_assert!(!self.is_packed());
        self.line = new_number(self.line);
        if let Details::Samples { last_line } = self.details() {
            self.set_last_line(new_number(last_line));
        }
    }

    #[inline]
    pub fn set_row_hash(&mut self, hash: u64) {
        debug_assert_eq!(self.kind, Kind::Volume);
        self.packed_details = PackedDetails(hash);
    }

    pub fn set_order_terms(&mut self, terms: OrderTerms) {
        self.packed_details = PackedDetails(terms.pack());
    }

    /// A renewal has no count in use, and keeps a hash of its id there, so that equal ones of one second are told apart.
    pub fn set_renewal_terms(&mut self, terms: OrderTerms, record_id: &str) {
        debug_assert_eq!(self.kind, Kind::Renew);
        let hash = if record_id.is_empty() { 0 } else { xxh3_64(record_id.as_bytes()) };
        self.packed_details = PackedDetails(terms.pack() | hash << 32);
    }

    /// The id tells apart equal vouchers, top-ups and gifts of one second.
    pub fn set_payment_terms(&mut self, expires: Option<Timestamp>, record_id: &str) {
        debug_assert!(self.kind.is_money());
        let hash = xxh3_64(record_id.as_bytes());
        self.packed_details = PackedDetails((expires.unwrap_or(0) as u64) << 32 | hash >> 32);
    }
}
