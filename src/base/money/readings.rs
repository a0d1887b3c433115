//! What a sum of quantity × seconds comes to: its price, its mean and its text.

use ethnum::I256;

use super::{Exact, Money, Quantity, UnitPrice, Usage};
use crate::base::calendar::HOUR_SECONDS;

/// The sum in units of 10^-18.
fn units_of(usage: Usage) -> I256 {
    I256::from(usage.whole_seconds) * i128::from(Quantity::UNITS_IN_ONE) + usage.fraction_seconds
}

/// Half up, for a value that is not negative.
fn divide(value: I256, divisor: I256) -> I256 {
    (value + divisor / 2) / divisor
}

impl Exact {
    /// `price × usage / 3600`, rounded once, half up, to 8 places. The price must cover every quantity in the usage.
    pub(crate) fn list_price(price: UnitPrice, usage: Usage) -> Money {
        let price = price.value();
        let spare_places = price.scale() + Quantity::PLACES - Money::PLACES;
        let divisor = I256::from(10_i128.pow(spare_places)) * i128::from(HOUR_SECONDS);
        Money::from_units(divide(units_of(usage) * price.mantissa(), divisor).as_i128())
    }
}

impl Usage {
    /// The mean quantity over `seconds`, half up to 8 places.
    pub(crate) fn mean(self, seconds: i64) -> Quantity {
        let step = 10_i128.pow(Quantity::PLACES - Money::PLACES);
        let steps = divide(units_of(self), I256::from(step) * i128::from(seconds.max(1)));
        Quantity::from_units((steps * step).as_u128()).unwrap_or(Quantity::LIMIT)
    }

    /// The sum itself, unrounded and not divided into hours.
    pub(crate) fn exact(self) -> String {
        let one = I256::from(Quantity::UNITS_IN_ONE);
        let fraction = format!("{:018}", (units_of(self) % one).as_i128());
        let text = format!("{}.{}", units_of(self) / one, fraction.trim_end_matches('0'));
        text.trim_end_matches('.').to_owned()
    }
}
