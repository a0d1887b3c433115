use std::fmt;
use std::iter::Sum;
use std::ops::{Add, AddAssign, Neg, Sub};

use rust_decimal::Decimal;
use serde::{Deserialize, Deserializer, Serialize, Serializer};

use super::{display, eight_digits, push_integer};

/// An amount in hundred-millionths of the currency.
///
/// A line is at most 10^28 of them (see [`UnitPrice::covers`](super::UnitPrice::covers)), so ten
/// billion of the largest lines still add up within range.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Money(i128);

impl Money {
    pub const ZERO: Self = Self(0);
    pub const PLACES: u32 = 8;
    pub(super) const ONE: u64 = 100_000_000;

    pub const fn from_units(hundred_millionths: i128) -> Self {
        Self(hundred_millionths)
    }

    pub const fn units(self) -> i128 {
        self.0
    }

    /// `None` if the number has more than 8 places.
    pub fn from_decimal(value: Decimal) -> Option<Self> {
        let value = value.normalize();
        let spare_places = Self::PLACES.checked_sub(value.scale())?;
        Some(Self(value.mantissa() * 10_i128.pow(spare_places)))
    }

    /// Reads an amount as bills write it.
    pub fn parse(text: &[u8]) -> Option<Self> {
        let (sign, text) = text.strip_prefix(b"-").map_or((1, text), |rest| (-1, rest));
        let point = text.iter().position(|&byte| byte == b'.').unwrap_or(text.len());
        let fraction = text.get(point + 1..).unwrap_or_default();
        if !(1..=30).contains(&point) || fraction.len() > 8 {
            return None;
        }
        let mut value = 0;
        for byte in text[..point].iter().chain(fraction) {
            if !byte.is_ascii_digit() {
                return None;
            }
            value = value * 10 + i128::from(byte - b'0');
        }
        Some(Self(sign * value * 10_i128.pow(8 - fraction.len() as u32)))
    }

    /// Appends the amount with its first `places` decimals. Zero has no sign.
    #[inline(always)]
    pub fn write(self, places: u32, out: &mut Vec<u8>) {
        if self.0 < 0 {
            out.push(b'-');
        }
        let size = self.0.unsigned_abs();
        let fraction = match u64::try_from(size) {
            Ok(small) if small < 10 * Self::ONE => {
                out.push(b'0' + (small / Self::ONE) as u8);
                (small % Self::ONE) as u32
            }
            Ok(small) => {
                push_integer(out, small / Self::ONE);
                (small % Self::ONE) as u32
            }
            Err(_) => {
                push_integer(out, size / u128::from(Self::ONE));
                (size % u128::from(Self::ONE)) as u32
            }
        };
        if places > 0 {
            out.push(b'.');
            out.extend_from_slice(&eight_digits(fraction));
            out.truncate(out.len() - Self::PLACES.saturating_sub(places) as usize);
        }
    }

    /// Its share `part / whole`, cut toward zero. A share of nothing is 0.
    pub fn share(self, part: Self, whole: Self) -> Self {
        Self((ethnum::I256::from(self.0) * part.0).checked_div(whole.0.into()).map_or(0, |share| share.as_i128()))
    }

    /// `above / below` of it, cut toward zero.
    pub fn scaled(self, above: i64, below: i64) -> Self {
        self.share(Self(above.into()), Self(below.into()))
    }

    /// How many percent of `whole` it is, rounded half away from zero. `None` if that is 0.
    pub fn percent_of(self, whole: Self) -> Option<i64> {
        if whole == Self::ZERO {
            return None;
        }
        let doubled = Self(200).share(self, whole).units();
        i64::try_from((doubled + doubled.signum()) / 2).ok()
    }

    pub fn abs(self) -> Self {
        Self(self.0.abs())
    }

    /// Without the zeros that end it, beyond `least_places`.
    pub fn brief(self, least_places: u32) -> String {
        let is_enough = |places: &u32| self.0 % 10_i128.pow(Self::PLACES - places) == 0;
        self.to_text((least_places..Self::PLACES).find(is_enough).unwrap_or(Self::PLACES))
    }

    pub fn to_text(self, places: u32) -> String {
        let mut text = Vec::new();
        self.write(places, &mut text);
        String::from_utf8_lossy(&text).into_owned()
    }
}

impl Add for Money {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        Self(self.0 + other.0)
    }
}

impl Sub for Money {
    type Output = Self;

    fn sub(self, other: Self) -> Self {
        Self(self.0 - other.0)
    }
}

impl AddAssign for Money {
    fn add_assign(&mut self, other: Self) {
        self.0 += other.0;
    }
}

impl Neg for Money {
    type Output = Self;

    fn neg(self) -> Self {
        Self(-self.0)
    }
}

impl Sum for Money {
    fn sum<I: Iterator<Item = Self>>(amounts: I) -> Self {
        amounts.fold(Self::ZERO, Add::add)
    }
}

impl fmt::Display for Money {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        display(f, |out| self.write(Self::PLACES, out))
    }
}

impl Serialize for Money {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(self)
    }
}

impl<'de> Deserialize<'de> for Money {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let text = String::deserialize(deserializer)?;
        Self::parse(text.as_bytes()).ok_or_else(|| serde::de::Error::custom("not an amount"))
    }
}

/// The amounts of a line, or of a sum of lines.
///
/// The round-off is what the other three leave, so `list_price = discount + round_off + payable`
/// cannot be broken.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Amounts {
    pub list_price: Money,
    pub discount: Money,
    pub payable: Money,
}

impl Amounts {
    /// With no discount or round-off.
    pub fn flat(amount: Money) -> Self {
        Self { list_price: amount, discount: Money::ZERO, payable: amount }
    }

    pub fn round_off(&self) -> Money {
        Money(self.list_price.0 - self.discount.0 - self.payable.0)
    }

    pub fn times(self, count: i64) -> Self {
        let scaled = |amount: Money| Money(amount.0 * i128::from(count));
        Self { list_price: scaled(self.list_price), discount: scaled(self.discount), payable: scaled(self.payable) }
    }

    /// Appends `list_price,discount,round_off,payable`.
    #[inline]
    pub fn write(&self, payable_places: u32, out: &mut Vec<u8>) {
        for amount in [self.list_price, self.discount, self.round_off()] {
            amount.write(Money::PLACES, out);
            out.push(b',');
        }
        self.payable.write(payable_places, out);
    }
}

impl AddAssign for Amounts {
    fn add_assign(&mut self, other: Self) {
        self.list_price.0 += other.list_price.0;
        self.discount.0 += other.discount.0;
        self.payable.0 += other.payable.0;
    }
}

impl Neg for Amounts {
    type Output = Self;

    fn neg(self) -> Self {
        self.times(-1)
    }
}
