use std::fmt;

use ethnum::U256;
use rust_decimal::{Decimal, RoundingStrategy};
use serde::{Deserialize, Serialize};

use super::{Amounts, Money, Quantity};

/// A currency, and the places to which payables are cut.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Currency {
    pub code: String,
    pub places: u32,
}

impl Currency {
    /// A currency with the minor unit that ISO 4217 gives it, or 2 places.
    pub fn new(code: &str) -> Self {
        let places = match code {
            "BIF" | "CLP" | "DJF" | "GNF" | "ISK" | "JPY" | "KMF" | "KRW" | "PYG" | "RWF" | "UGX" | "VND" | "VUV"
            | "XAF" | "XOF" | "XPF" => 0,
            "BHD" | "IQD" | "JOD" | "KWD" | "LYD" | "OMR" | "TND" => 3,
            _ => 2,
        };
        Self { code: code.to_owned(), places }
    }

    /// Cuts toward zero to the currency's places.
    ///
    /// ```
    /// use hourbill::money::{Currency, Money};
    /// let list_price = Money::parse(b"512.12456789").unwrap();
    /// assert_eq!(Currency::new("USD").cut(list_price).to_string(), "512.12000000");
    /// assert_eq!(Currency::new("JPY").cut(list_price).to_string(), "512.00000000");
    /// ```
    #[inline]
    pub fn cut(&self, amount: Money) -> Money {
        let rest = match (i64::try_from(amount.units()), self.places) {
            // Dividing by a constant is several times faster.
            (Ok(small), 2) => i128::from(small % 1_000_000),
            _ => amount.units() % 10_i128.pow(Money::PLACES.saturating_sub(self.places)),
        };
        Money::from_units(amount.units() - rest)
    }

    /// To the currency's places, with a half away from zero.
    ///
    /// ```
    /// use hourbill::money::{Currency, Money};
    /// assert_eq!(Currency::new("USD").round(Money::parse(b"110.465").unwrap()).brief(2), "110.47");
    /// for (exact, rounded) in [("-10", "-10.00"), ("-0.004", "0.00"), ("-0.005", "-0.01")] {
    ///     assert_eq!(Currency::new("USD").round(Money::parse(exact.as_bytes()).unwrap()).brief(2), rounded);
    /// }
    /// ```
    pub fn round(&self, amount: Money) -> Money {
        let half = 10_i128.pow(Money::PLACES.saturating_sub(self.places)) / 2;
        self.cut(amount + Money::from_units(half * amount.units().signum()))
    }

    /// The amounts of a line with this list price.
    #[inline]
    pub fn amounts(&self, list_price: Money, percent: Percent) -> Amounts {
        let discount = percent.of(list_price);
        let payable = self.cut(Money::from_units(list_price.units() - discount.units()));
        Amounts { list_price, discount, payable }
    }
}

/// A price per hour or per unit: from 0 to 10^12, with at most 18 places.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
pub struct UnitPrice {
    value: Decimal,
    /// The price in hundred-millionths, where that is a small whole number.
    units: Option<u64>,
}

impl Default for UnitPrice {
    fn default() -> Self {
        Self { value: Decimal::ZERO, units: Some(0) }
    }
}

impl UnitPrice {
    pub const ONE: Self = Self { value: Decimal::ONE, units: Some(Money::ONE) };

    pub fn new(value: Decimal) -> Result<Self, String> {
        let value = value.normalize();
        if value < Decimal::ZERO || value > Decimal::from(10_u64.pow(12)) || value.scale() > 18 {
            return Err(format!("the price {value} must be from 0 to 10^12, with at most 18 decimal places"));
        }
        let units = Money::from_decimal(value).and_then(|money| u64::try_from(money.units()).ok());
        Ok(Self { value, units })
    }

    pub fn value(self) -> Decimal {
        self.value
    }

    /// Whether an hour of `quantity` lists at no more than 10^`power`. Lines are held to 10^20.
    #[inline]
    pub fn covers(self, quantity: Quantity, power: u32) -> bool {
        // No price is above 10^12, so everyday quantities need no multiplication.
        (quantity.whole < 1_000_000 && power >= 18)
            || self.exact(quantity, 3600) <= U256::from(10_u128.pow(power + Money::PLACES))
    }

    /// `price × quantity × seconds / 3600`, rounded once, half up, to 8 places.
    ///
    /// ```
    /// use hourbill::money::{Quantity, UnitPrice};
    /// let price = UnitPrice::new("0.05".parse().unwrap()).unwrap();
    /// assert_eq!(price.list_price(Quantity::ONE, 3054).to_string(), "0.04241667");
    /// ```
    ///
    /// The price must [cover](Self::covers) the quantity.
    #[inline]
    pub fn list_price(self, quantity: Quantity, seconds: u16) -> Money {
        let small = if quantity.fraction == 0 {
            self.units
                .and_then(|units| units.checked_mul(quantity.whole)?.checked_mul(seconds.into())?.checked_add(1800))
        } else {
            None
        };
        Money::from_units(match small {
            Some(numerator) => i128::from(numerator / 3600),
            None => i128::try_from(self.exact(quantity, seconds)).unwrap_or(i128::MAX),
        })
    }

    /// The factors have at most 96, 124 and 16 bits.
    fn exact(self, quantity: Quantity, seconds: u16) -> U256 {
        let numerator = U256::from(self.value.mantissa().unsigned_abs()) * quantity.units() * u128::from(seconds);
        let divisor = 3600 * 10_u128.pow(self.value.scale() + Quantity::PLACES - Money::PLACES);
        (numerator + divisor / 2) / divisor
    }
}

/// A discount from 0 to 100, with at most 8 places.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
pub struct Percent(u64);

impl Percent {
    const ALL: u64 = 100 * Money::ONE;

    pub fn new(value: Decimal) -> Result<Self, String> {
        Money::from_decimal(value)
            .and_then(|money| u64::try_from(money.units()).ok())
            .filter(|&units| units <= Self::ALL)
            .map(Self)
            .ok_or_else(|| format!("the percent {value} must be from 0 to 100, with at most 8 decimal places"))
    }

    pub fn value(self) -> Decimal {
        Decimal::from_i128_with_scale(self.0.into(), Money::PLACES).normalize()
    }

    /// This share of an amount, half up to 8 places.
    ///
    /// ```
    /// use hourbill::money::{Money, Percent};
    /// let eighth = Percent::new("12.5".parse().unwrap()).unwrap();
    /// assert_eq!(eighth.of(Money::from_units(100)), Money::from_units(13));
    /// ```
    #[inline]
    pub fn of(self, amount: Money) -> Money {
        if self.0 == 0 {
            return Money::ZERO;
        }
        let size = amount.units().unsigned_abs();
        let small = u64::try_from(size).ok().and_then(|size| size.checked_mul(self.0)?.checked_add(Self::ALL / 2));
        let share = match small {
            Some(numerator) => i128::from(numerator / Self::ALL),
            None => {
                ((U256::from(size) * u128::from(self.0) + u128::from(Self::ALL / 2)) / u128::from(Self::ALL)).as_i128()
            }
        };
        Money::from_units(share * amount.units().signum())
    }
}

/// Prices and percents are stored and shown as their exact text.
macro_rules! as_decimal_text {
    ($type:ty) => {
        impl TryFrom<String> for $type {
            type Error = String;

            fn try_from(text: String) -> Result<Self, String> {
                Self::new(Decimal::from_str_exact(&text).map_err(|error| error.to_string())?)
            }
        }

        impl From<$type> for String {
            fn from(number: $type) -> Self {
                number.to_string()
            }
        }

        impl fmt::Display for $type {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                self.value().fmt(f)
            }
        }
    };
}
as_decimal_text!(UnitPrice);
as_decimal_text!(Percent);

/// A line's amounts in plain decimals, as the rules write them. The fast arithmetic is checked
/// against it. `None` where a step needs more than a decimal's 28 digits.
pub fn plain_amounts(
    price: Decimal,
    quantity: Decimal,
    seconds: u16,
    percent: Decimal,
    places: u32,
) -> Option<Amounts> {
    // A decimal product that does not fit is rounded silently, so refuse it first.
    let times = |a: Decimal, b: Decimal| {
        Decimal::try_from_i128_with_scale(a.mantissa().checked_mul(b.mantissa())?, a.scale() + b.scale()).ok()
    };
    // Whole division with a remainder, since a quotient would be rounded twice.
    let divide_half_up = |value: Decimal, divisor: Decimal| {
        let units = times(value, Decimal::from(Money::ONE))?;
        let rest = units.checked_rem(divisor)?;
        let round_up = Decimal::from(u8::from(times(rest, Decimal::TWO)? >= divisor));
        let quotient = units.checked_sub(rest)?.checked_div(divisor)?.checked_add(round_up)?;
        times(quotient.normalize(), Decimal::new(1, Money::PLACES))
    };
    let list_price = divide_half_up(times(times(price, quantity)?, seconds.into())?, 3600.into())?;
    let discount = divide_half_up(times(list_price, percent)?, Decimal::ONE_HUNDRED)?;
    let payable = list_price.checked_sub(discount)?.round_dp_with_strategy(places, RoundingStrategy::ToZero);
    Some(Amounts {
        list_price: Money::from_decimal(list_price)?,
        discount: Money::from_decimal(discount)?,
        payable: Money::from_decimal(payable)?,
    })
}
