//! `hourbill::money`.

use std::fmt::{Debug, Display};
use std::hash::Hash;
use std::iter::Sum;
use std::ops::{Add, AddAssign, Neg, Sub};
use std::str::FromStr;

use hourbill::Result;
use hourbill::money::{self, Amounts, Currency, Exact, Fraction, Money, Percent, Precise, Quantity, UnitPrice, Usage};
use rust_decimal::Decimal;
use serde::Serialize;
use serde::de::DeserializeOwned;

const _: fn(Decimal, Decimal, u16, Decimal, u32) -> Option<Amounts> = money::plain_amounts;

is_built_from!(Amounts { list_price: Money, discount: Money, payable: Money });
implements!(Amounts: AddAssign, Clone, Copy, Debug, Default, DeserializeOwned);
implements!(Amounts: Eq, Neg, PartialEq, Send, Serialize, Sync);
const _: fn(Money) -> Amounts = Amounts::flat;
const _: fn(&Amounts) -> Money = Amounts::round_off;
const _: fn(Amounts, i64) -> Amounts = Amounts::times;
const _: fn(&Amounts, u32, &mut Vec<u8>) = Amounts::write;

is_built_from!(Currency { code: String, places: u32 });
implements!(Currency: Clone, Debug, DeserializeOwned, Eq, PartialEq, Send, Serialize, Sync);
const _: fn(&Currency, Money, Percent) -> Amounts = Currency::amounts;
const _: fn(&Currency, Money) -> Money = Currency::cut;
const _: fn(&str) -> Currency = Currency::new;
const _: fn(&Currency, Money) -> Money = Currency::round;

implements!(Exact: Clone, Copy, Debug, Default, Eq, Ord, PartialEq, PartialOrd, Send, Sub, Sum, Sync);
const _: Exact = Exact::ZERO;
const _: fn(Exact) -> Option<UnitPrice> = Exact::as_price;
const _: fn(Exact) -> Money = Exact::money;
const _: fn(UnitPrice, Quantity) -> Exact = Exact::new;
const _: fn(Exact, Fraction) -> Money = Exact::times;

implements!(Fraction: Add, Clone, Copy, Debug, Display, Send, Sync);
const _: fn(Fraction) -> u32 = Fraction::floor;
const _: fn(i64, i64) -> Fraction = Fraction::new;
const _: fn(Fraction, Money) -> Money = Fraction::of;
const _: fn(Fraction, Quantity) -> Option<Quantity> = Fraction::of_quantity;
const _: fn(Fraction, u32) -> Fraction = Fraction::rounded;
const _: fn(u32) -> Fraction = Fraction::whole;

implements!(Money: Add, AddAssign, Clone, Copy, Debug, Default, DeserializeOwned, Display, Eq);
implements!(Money: Hash, Neg, Ord, PartialEq, PartialOrd, Send, Serialize, Sub, Sum, Sync);
const _: u32 = Money::PLACES;
const _: Money = Money::ZERO;
const _: fn(Money) -> Money = Money::abs;
const _: fn(Money, u32) -> String = Money::brief;
const _: fn(Decimal) -> Option<Money> = Money::from_decimal;
const _: fn(i128) -> Money = Money::from_units;
const _: Money = Money::from_units(1);
const _: fn(&[u8]) -> Option<Money> = Money::parse;
const _: fn(Money, Money) -> Option<i64> = Money::percent_of;
const _: fn(Money, i64, i64) -> Money = Money::scaled;
const _: fn(Money, Money, Money) -> Money = Money::share;
const _: fn(Money, u32) -> String = Money::to_text;
const _: fn(Money) -> i128 = Money::units;
const _: i128 = Money::ZERO.units();
const _: fn(Money, u32, &mut Vec<u8>) = Money::write;

implements!(Percent: Clone, Copy, Debug, Default, DeserializeOwned, Display);
implements!(Percent: Eq, Hash, PartialEq, Send, Serialize, Sync, TryFrom<String>);
implements!(String: From<Percent>);
const _: fn(Decimal) -> Result<Percent, String> = Percent::new;
const _: fn(Percent, Money) -> Money = Percent::of;
const _: fn(Percent) -> Decimal = Percent::value;

implements!(Precise: Add, AddAssign, Clone, Copy, Debug, Default, Display, Eq, FromStr);
implements!(Precise: Hash, Neg, Ord, PartialEq, PartialOrd, Send, Serialize, Sub, Sum, Sync);
const _: u32 = Precise::PLACES;
const _: Precise = Precise::ZERO;
const _: fn(Precise) -> Precise = Precise::abs;
const _: fn(Precise, u32) -> String = Precise::brief;
const _: fn(i128) -> Precise = Precise::from_units;
const _: Precise = Precise::from_units(1);
const _: fn(Money) -> Option<Precise> = Precise::of;
const _: fn(u32) -> Precise = Precise::step;
const _: fn(Precise, i64) -> Precise = Precise::times;
const _: fn(Precise) -> i128 = Precise::units;
const _: i128 = Precise::ZERO.units();

implements!(Quantity: Clone, Copy, Debug, Default, DeserializeOwned, Display, Eq);
implements!(Quantity: Hash, Ord, PartialEq, PartialOrd, Send, Serialize, Sync, TryFrom<String>);
implements!(String: From<Quantity>);
const _: Quantity = Quantity::LIMIT;
const _: Quantity = Quantity::ONE;
const _: u32 = Quantity::PLACES;
const _: Quantity = Quantity::ZERO;
const _: fn(Quantity, Quantity) -> Option<Quantity> = Quantity::checked_add;
const _: fn(u128) -> Option<Quantity> = Quantity::from_units;
const _: fn(Quantity, Quantity) -> Quantity = Quantity::saturating_add;
const _: fn(Quantity, Quantity) -> Quantity = Quantity::saturating_mul;
const _: fn(Quantity, Quantity) -> Quantity = Quantity::saturating_sub;
const _: fn(Quantity, Decimal) -> Option<Quantity> = Quantity::scaled;
const _: fn(Quantity) -> Option<Decimal> = Quantity::to_decimal;
const _: fn(Quantity) -> Option<u64> = Quantity::to_whole;
const _: fn(Quantity) -> u128 = Quantity::units;
const _: fn(u64) -> Quantity = Quantity::whole;
const _: Quantity = Quantity::whole(1);
const _: fn(Quantity, &mut Vec<u8>) = Quantity::write;

implements!(UnitPrice: Clone, Copy, Debug, Default, DeserializeOwned, Display, Eq);
implements!(UnitPrice: Hash, Ord, PartialEq, PartialOrd, Send, Serialize, Sync, TryFrom<String>);
implements!(String: From<UnitPrice>);
const _: UnitPrice = UnitPrice::ONE;
const _: fn(UnitPrice, Quantity, u32) -> bool = UnitPrice::covers;
const _: fn(UnitPrice, Quantity, u16) -> Money = UnitPrice::list_price;
const _: fn(Decimal) -> Result<UnitPrice, String> = UnitPrice::new;
const _: fn(UnitPrice) -> Decimal = UnitPrice::value;

is_built_from!(Usage { whole_seconds: i128, fraction_seconds: i128 });
implements!(Usage: AddAssign, Clone, Copy, Debug, Default, DeserializeOwned);
implements!(Usage: Display, Eq, PartialEq, Send, Serialize, Sync);
const _: fn(Usage) -> bool = Usage::is_zero;
const _: fn(Quantity, i64) -> Usage = Usage::of;
const _: fn(Usage, i64) -> Usage = Usage::times;
const _: fn(Usage) -> i128 = Usage::units;
const _: fn(Usage, &mut Vec<u8>) = Usage::write;
