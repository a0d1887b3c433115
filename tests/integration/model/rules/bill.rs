//! The lines that the model expects.

use std::ops::Range;

use super::{Fraction, Tally};

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Amounts {
    pub list_price: Fraction,
    pub discount: Fraction,
    pub round_off: Fraction,
    pub payable: Fraction,
}

impl Amounts {
    /// The amounts of a pay-per-use line.
    pub fn of(exact_price: Fraction, discount_share: Fraction) -> Self {
        let list_price = exact_price.half_up(8);
        let discount = (list_price * discount_share).half_up(8);
        let payable = (list_price - discount).cut(2);
        Self { list_price, discount, round_off: list_price - discount - payable, payable }
    }

    pub fn plain(payable: Fraction) -> Self {
        Self { list_price: payable, payable, ..Self::default() }
    }
}

/// The columns of a flow line that the rules decide. Those that they leave open stay empty.
#[derive(Clone, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Line {
    pub account: String,
    pub resource: String,
    pub start: i64,
    pub end: i64,
    pub product: String,
    pub cover: String,
    pub seconds: Option<i64>,
    pub quantity: String,
    pub unit_price: String,
    pub amounts: Amounts,
}

impl Line {
    pub fn new(account: &str, resource: &str, times: Range<i64>, amounts: Amounts) -> Self {
        let account = account.to_owned();
        let resource = resource.to_owned();
        Self { account, resource, start: times.start, end: times.end, amounts, ..Self::default() }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum ChargeType {
    Usage,
    Minimum,
    Carry,
    Purchase,
    Renewal,
    Upgrade,
    Downgrade,
    Refund,
}

impl ChargeType {
    pub fn is_order(self) -> bool {
        !matches!(self, Self::Usage | Self::Minimum | Self::Carry)
    }
}

#[derive(Clone)]
pub struct Charge {
    pub line: Line,
    pub charge_type: ChargeType,
    /// The end of the hour with which it is published, or the time of its order.
    pub due: i64,
    /// What a usage line adds to the detailed bill's usage, unrounded.
    pub usage: Fraction,
}

impl Charge {
    pub fn without_usage(line: Line, charge_type: ChargeType, due: i64) -> Self {
        Self { line, charge_type, due, usage: Fraction::ZERO }
    }
}

pub struct Bill {
    pub now: i64,
    pub settled_until: i64,
    pub charges: Vec<Charge>,
    pub tally: Tally,
}

impl Bill {
    pub fn new(now: i64, settled_until: i64) -> Self {
        Self { now, settled_until, charges: Vec::new(), tally: Tally::default() }
    }

    /// A charge that is not yet due is left out.
    pub fn add(&mut self, charge: Charge) {
        let limit = if charge.charge_type.is_order() { self.now } else { self.settled_until };
        if charge.due <= limit {
            self.charges.push(charge);
        }
    }
}
