use std::fmt;
use std::iter::Sum;
use std::ops::{Add, AddAssign, Neg, Sub};

use serde::{Serialize, Serializer};

use super::Money;

/// An amount of another system's bill, which may have up to 18 places.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Precise(i128);

impl Precise {
    pub const ZERO: Self = Self(0);
    pub const PLACES: u32 = 18;

    pub const fn from_units(units: i128) -> Self {
        Self(units)
    }

    pub const fn units(self) -> i128 {
        self.0
    }

    /// One in the last of so many places.
    pub fn step(places: u32) -> Self {
        Self(10_i128.pow(Self::PLACES.saturating_sub(places)))
    }

    pub fn abs(self) -> Self {
        Self(self.0.abs())
    }

    pub fn times(self, count: i64) -> Self {
        Self(self.0 * i128::from(count))
    }

    /// Without the zeros that end it, beyond `least_places`.
    pub fn brief(self, least_places: u32) -> String {
        let size = self.0.unsigned_abs();
        let one = 10_u128.pow(Self::PLACES);
        let fraction = format!("{:018}", size % one);
        let fraction = &fraction[..fraction.trim_end_matches('0').len().max(least_places as usize)];
        let sign = if self.0 < 0 { "-" } else { "" };
        let point = if fraction.is_empty() { "" } else { "." };
        format!("{sign}{}{point}{fraction}", size / one)
    }

    /// `None` if it is too large.
    pub fn of(amount: Money) -> Option<Self> {
        amount.units().checked_mul(Self::step(Money::PLACES).0).map(Self)
    }
}

impl Add for Precise {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        Self(self.0 + other.0)
    }
}

impl AddAssign for Precise {
    fn add_assign(&mut self, other: Self) {
        self.0 += other.0;
    }
}

impl Sub for Precise {
    type Output = Self;

    fn sub(self, other: Self) -> Self {
        Self(self.0 - other.0)
    }
}

impl Neg for Precise {
    type Output = Self;

    fn neg(self) -> Self {
        Self(-self.0)
    }
}

impl Sum for Precise {
    fn sum<I: Iterator<Item = Self>>(amounts: I) -> Self {
        amounts.fold(Self::ZERO, Add::add)
    }
}

impl fmt::Display for Precise {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&self.brief(2))
    }
}

impl Serialize for Precise {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(self)
    }
}

impl std::str::FromStr for Precise {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let number = rust_decimal::Decimal::from_str_exact(text).ok().map(|number| number.normalize());
        let units = number
            .and_then(|number| number.mantissa().checked_mul(10_i128.pow(Self::PLACES.checked_sub(number.scale())?)));
        units
            .filter(|&units| units >= 0)
            .map(Self)
            .ok_or_else(|| format!("`{text}` is not an amount of 0 or more, such as 0.01"))
    }
}
