use std::fmt;

use rust_decimal::Decimal;
use serde::{Deserialize, Serialize};

use super::{display, push_integer, trim_fraction};

/// A quantity that is not negative, exact to 18 places.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
pub struct Quantity {
    pub(super) whole: u64,
    pub(super) fraction: u64,
}

impl Quantity {
    pub const ZERO: Self = Self::whole(0);
    pub const ONE: Self = Self::whole(1);
    /// The most that one record may hold.
    pub const LIMIT: Self = Self::whole(1_000_000_000_000_000);
    pub const PLACES: u32 = 18;
    pub(super) const UNITS_IN_ONE: u64 = 1_000_000_000_000_000_000;

    pub const fn whole(whole: u64) -> Self {
        Self { whole, fraction: 0 }
    }

    /// From a count of 10^-18.
    pub fn from_units(units: u128) -> Option<Self> {
        let one = u128::from(Self::UNITS_IN_ONE);
        Some(Self { whole: u64::try_from(units / one).ok()?, fraction: (units % one) as u64 })
    }

    pub fn units(self) -> u128 {
        u128::from(self.whole) * u128::from(Self::UNITS_IN_ONE) + u128::from(self.fraction)
    }

    /// `None` if it has more than a decimal's 28 digits.
    pub fn to_decimal(self) -> Option<Decimal> {
        Decimal::from_str_exact(&self.to_string()).ok()
    }

    pub fn checked_add(self, other: Self) -> Option<Self> {
        Self::from_units(self.units() + other.units())
    }

    /// It stops at the largest quantity, which no line may have.
    pub fn saturating_add(self, other: Self) -> Self {
        self.checked_add(other).unwrap_or(Self::whole(u64::MAX))
    }

    pub fn saturating_sub(self, other: Self) -> Self {
        Self::from_units(self.units().saturating_sub(other.units())).unwrap_or_default()
    }

    /// Cut to 18 places. It stops at the largest quantity.
    pub fn saturating_mul(self, other: Self) -> Self {
        let units = ethnum::U256::from(self.units()) * other.units() / u128::from(Self::UNITS_IN_ONE);
        u128::try_from(units).ok().and_then(Self::from_units).unwrap_or(Self::whole(u64::MAX))
    }

    /// `None` if it has a fraction.
    pub fn to_whole(self) -> Option<u64> {
        (self.fraction == 0).then_some(self.whole)
    }

    /// The product with a factor that is not negative, half up to 18 places.
    pub fn scaled(self, factor: Decimal) -> Option<Self> {
        let divisor = ethnum::U256::from(10_u128.pow(factor.scale()));
        let product = ethnum::U256::from(self.units()) * u128::try_from(factor.mantissa()).ok()?;
        Self::from_units(u128::try_from((product + divisor / 2) / divisor).ok()?)
    }

    /// Appends the shortest exact form: `2`, `0.5`.
    #[inline]
    pub fn write(self, out: &mut Vec<u8>) {
        match u8::try_from(self.whole) {
            Ok(digit @ 0..=9) => out.push(b'0' + digit),
            _ => push_integer(out, self.whole),
        }
        if self.fraction != 0 {
            // The added one keeps the leading zeros, and then becomes the point.
            let point = out.len();
            push_integer(out, Self::UNITS_IN_ONE + self.fraction);
            out[point] = b'.';
            trim_fraction(out);
        }
    }
}

impl fmt::Display for Quantity {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        display(f, |out| self.write(out))
    }
}

impl TryFrom<String> for Quantity {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        let (whole, fraction) = text.split_once('.').unwrap_or((&text, ""));
        let fault = || format!("`{text}` is not a quantity");
        if fraction.len() > Self::PLACES as usize {
            return Err(fault());
        }
        format!("{whole}{fraction:0<18}").parse().ok().and_then(Self::from_units).ok_or_else(fault)
    }
}

impl From<Quantity> for String {
    fn from(quantity: Quantity) -> Self {
        quantity.to_string()
    }
}
