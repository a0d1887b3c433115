use std::ops::AddAssign;

use super::{Money, Quantity, trim_fraction};

/// A sum of quantity × seconds. It is exact, so only the detailed bill's text is ever rounded.
///
/// A volume counts as its quantity for 3,600 seconds.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
pub struct Usage {
    pub whole_seconds: i128,
    /// In 10^-18. Kept apart from the whole part so that neither can overflow.
    pub fraction_seconds: i128,
}

impl Usage {
    /// `seconds` is negative for usage that is taken back.
    pub fn of(quantity: Quantity, seconds: i64) -> Self {
        Self {
            whole_seconds: i128::from(quantity.whole) * i128::from(seconds),
            fraction_seconds: i128::from(quantity.fraction) * i128::from(seconds),
        }
    }

    pub fn times(self, sign: i64) -> Self {
        let sign = i128::from(sign);
        Self { whole_seconds: self.whole_seconds * sign, fraction_seconds: self.fraction_seconds * sign }
    }

    fn total(self) -> ethnum::I256 {
        ethnum::I256::from(self.whole_seconds) * i128::from(Quantity::UNITS_IN_ONE) + self.fraction_seconds
    }

    pub fn is_zero(self) -> bool {
        if self.fraction_seconds == 0 { self.whole_seconds == 0 } else { self.total() == 0 }
    }

    /// Quantity × hours in hundred-millionths, rounded half up.
    #[inline]
    pub fn units(self) -> i128 {
        match u32::try_from(self.whole_seconds) {
            Ok(small) if self.fraction_seconds == 0 => i128::from((u64::from(small) * Money::ONE + 1800) / 3600),
            _ => {
                let total = self.total();
                let divisor = 3600 * 10_i128.pow(10);
                ((total + total.signum() * (divisor / 2)) / divisor).as_i128()
            }
        }
    }

    /// Appends quantity × hours, half up to 8 places, without trailing zeros.
    #[inline]
    pub fn write(self, out: &mut Vec<u8>) {
        Money::from_units(self.units()).write(Money::PLACES, out);
        trim_fraction(out);
    }
}

impl std::fmt::Display for Usage {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        super::display(f, |out| self.write(out))
    }
}

impl AddAssign for Usage {
    fn add_assign(&mut self, other: Self) {
        self.whole_seconds += other.whole_seconds;
        self.fraction_seconds += other.fraction_seconds;
    }
}
