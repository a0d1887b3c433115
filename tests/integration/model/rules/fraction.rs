//! Exact numbers, so that a formula can be written as the rules give it.

use std::cmp::Ordering;
use std::fmt;
use std::iter::Sum;
use std::ops::{Add, AddAssign, Div, Mul, Neg, Sub, SubAssign};

/// It is always in lowest terms, with a positive denominator.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Fraction {
    numerator: i128,
    denominator: i128,
}

impl Fraction {
    pub const ZERO: Self = Self { numerator: 0, denominator: 1 };
    pub const ONE: Self = Self { numerator: 1, denominator: 1 };

    fn reduced(numerator: i128, denominator: i128) -> Self {
        assert_ne!(denominator, 0);
        let mut divisor = numerator.abs();
        let mut rest = denominator.abs();
        while rest != 0 {
            (divisor, rest) = (rest, divisor % rest);
        }
        divisor *= denominator.signum();
        Self { numerator: numerator / divisor, denominator: denominator / divisor }
    }

    pub fn new(numerator: i64, denominator: i64) -> Self {
        Self::reduced(numerator.into(), denominator.into())
    }

    pub fn whole(number: i64) -> Self {
        Self::new(number, 1)
    }

    pub fn parse(decimal: &str) -> Self {
        let (whole, places) = decimal.split_once('.').unwrap_or((decimal, ""));
        Self::reduced(format!("{whole}{places}").parse().unwrap(), 10_i128.pow(places.len() as u32))
    }

    /// Cuts toward zero.
    pub fn cut(self, places: u32) -> Self {
        let scale = 10_i128.pow(places);
        Self::reduced(self.numerator * scale / self.denominator, scale)
    }

    /// Rounds halves away from zero.
    pub fn half_up(self, places: u32) -> Self {
        let half = Self::reduced(self.numerator.signum(), 2 * 10_i128.pow(places));
        (self + half).cut(places)
    }

    pub fn abs(self) -> Self {
        self.max(-self)
    }
}

impl Default for Fraction {
    fn default() -> Self {
        Self::ZERO
    }
}

/// A decimal of at most 12 places, without trailing zeros.
impl fmt::Display for Fraction {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        let sign = if self.numerator < 0 { "-" } else { "" };
        let whole = self.numerator.abs() / self.denominator;
        let places = self.numerator.abs() % self.denominator * 10_i128.pow(12) / self.denominator;
        let text = format!("{sign}{whole}.{places:012}");
        formatter.write_str(text.trim_end_matches('0').trim_end_matches('.'))
    }
}

impl fmt::Debug for Fraction {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        fmt::Display::fmt(self, formatter)
    }
}

impl Ord for Fraction {
    fn cmp(&self, other: &Self) -> Ordering {
        (self.numerator * other.denominator).cmp(&(other.numerator * self.denominator))
    }
}

impl PartialOrd for Fraction {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl Neg for Fraction {
    type Output = Self;

    fn neg(self) -> Self {
        Self { numerator: -self.numerator, ..self }
    }
}

impl Add for Fraction {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        let numerator = self.numerator * other.denominator + other.numerator * self.denominator;
        Self::reduced(numerator, self.denominator * other.denominator)
    }
}

impl Sub for Fraction {
    type Output = Self;

    fn sub(self, other: Self) -> Self {
        self.add(-other)
    }
}

impl Mul for Fraction {
    type Output = Self;

    fn mul(self, other: Self) -> Self {
        Self::reduced(self.numerator * other.numerator, self.denominator * other.denominator)
    }
}

impl Div for Fraction {
    type Output = Self;

    fn div(self, other: Self) -> Self {
        Self::reduced(self.numerator * other.denominator, self.denominator * other.numerator)
    }
}

impl AddAssign for Fraction {
    fn add_assign(&mut self, other: Self) {
        *self = *self + other;
    }
}

impl SubAssign for Fraction {
    fn sub_assign(&mut self, other: Self) {
        *self = *self - other;
    }
}

impl Sum for Fraction {
    fn sum<I: Iterator<Item = Self>>(numbers: I) -> Self {
        numbers.fold(Self::ZERO, Add::add)
    }
}
