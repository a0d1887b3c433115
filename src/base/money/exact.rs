//! Products of prices, quantities and parts of months, kept whole until they are rounded.

use std::fmt;
use std::iter::Sum;
use std::ops::{Add, Sub};

use ethnum::I256;
use rust_decimal::Decimal;

use super::{Money, Quantity, UnitPrice};

/// A ratio of whole numbers, such as 12/30 of a month. It is never negative.
#[derive(Clone, Copy, Debug)]
pub struct Fraction {
    above: i64,
    below: i64,
}

impl Fraction {
    /// A share of nothing is 0.
    pub fn new(above: i64, below: i64) -> Self {
        if below <= 0 {
            return Self { above: 0, below: 1 };
        }
        let above = above.max(0);
        let divisor = greatest_common_divisor(above, below);
        Self { above: above / divisor, below: below / divisor }
    }

    pub fn whole(count: impl Into<i64>) -> Self {
        Self::new(count.into(), 1)
    }

    pub fn floor(self) -> u32 {
        (self.above / self.below) as u32
    }

    /// Half up.
    ///
    /// ```
    /// use hourbill::money::Fraction;
    /// assert_eq!((Fraction::new(12, 30) + Fraction::new(8, 31)).rounded(4).to_string(), "0.6581");
    /// ```
    pub fn rounded(self, places: u32) -> Self {
        let one = 10_i64.pow(places);
        Self::new(divide(I256::from(self.above) * i128::from(one), self.below.into()).as_i64(), one)
    }

    /// Half up to 8 places.
    pub fn of(self, amount: Money) -> Money {
        Money::from_units(divide(I256::from(amount.units()) * i128::from(self.above), self.below.into()).as_i128())
    }

    /// Half up to 18 places. `None` if it is too large.
    pub fn of_quantity(self, quantity: Quantity) -> Option<Quantity> {
        let units = divide(I256::from(quantity.units()) * i128::from(self.above), self.below.into());
        Quantity::from_units(units.try_into().ok()?)
    }
}

impl Add for Fraction {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        Self::new(self.above * other.below + other.above * self.below, self.below * other.below)
    }
}

/// To 8 places, with `…` if there are more.
impl fmt::Display for Fraction {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let units = i128::from(self.above) * i128::from(Money::ONE);
        let below = i128::from(self.below);
        write!(f, "{}{}", Money::from_units(units / below).brief(0), if units % below == 0 { "" } else { "…" })
    }
}

fn greatest_common_divisor(a: i64, b: i64) -> i64 {
    if b == 0 { a } else { greatest_common_divisor(b, a % b) }
}

/// Rounds a half away from zero.
fn divide(value: I256, divisor: I256) -> I256 {
    (value + value.signum() * (divisor / 2)) / divisor
}

/// A price times a quantity, or a sum of those, in units of 10^-36.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Exact(I256);

impl Exact {
    pub const ZERO: Self = Self(I256::ZERO);

    pub fn new(price: UnitPrice, quantity: Quantity) -> Self {
        let price = price.value();
        Self(I256::from(price.mantissa()) * 10_i128.pow(18 - price.scale()) * I256::from(quantity.units()))
    }

    /// Rounded once, half up, to 8 places. The result must be within the range of money.
    pub fn times(self, factor: Fraction) -> Money {
        let divisor = I256::from(10_i128.pow(28)) * i128::from(factor.below);
        Money::from_units(divide(self.0 * i128::from(factor.above), divisor).as_i128())
    }

    pub fn money(self) -> Money {
        self.times(Fraction::whole(1))
    }

    /// To 8 places. `None` if it is above the highest price.
    pub fn as_price(self) -> Option<UnitPrice> {
        UnitPrice::new(Decimal::try_from_i128_with_scale(self.money().units(), Money::PLACES).ok()?).ok()
    }
}

impl Sub for Exact {
    type Output = Self;

    fn sub(self, other: Self) -> Self {
        Self(self.0 - other.0)
    }
}

impl Sum for Exact {
    fn sum<I: Iterator<Item = Self>>(parts: I) -> Self {
        Self(parts.map(|part| part.0).sum())
    }
}
