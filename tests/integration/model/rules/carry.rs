//! Round-off that is kept and charged later. Its lines are never reversed, so they depend on when each run was made.

use std::collections::BTreeMap;

use super::{Amounts, Bill, Charge, ChargeType, Fraction, HOUR, Line, Rule, Tally};

#[derive(Default)]
pub struct Carry {
    settled_until: i64,
    charges: Vec<Charge>,
}

impl Carry {
    /// Adds the `carry` lines of this run and of the earlier ones to its bill.
    pub fn charge(&mut self, bill: &mut Bill, tally: &mut Tally) {
        // Corrections feed into the first hour that this run settles.
        let first_due = self.settled_until + HOUR;
        let mut round_off: BTreeMap<String, BTreeMap<i64, Fraction>> = BTreeMap::new();
        for charge in bill.charges.iter().chain(&self.charges).filter(|charge| !charge.charge_type.is_order()) {
            let by_hour = round_off.entry(charge.line.account.clone()).or_default();
            *by_hour.entry(charge.due.max(first_due)).or_default() += charge.line.amounts.round_off;
        }

        for (account, by_hour) in round_off {
            let mut kept = Fraction::ZERO;
            for (&due, &amount) in by_hour.range(..=bill.settled_until) {
                kept += amount;
                let cents = kept.cut(2);
                if cents == Fraction::ZERO {
                    continue;
                }
                kept -= cents;
                tally.count(if cents > Fraction::ZERO { Rule::CarryCharged } else { Rule::CarryReturned });
                let amounts = Amounts { round_off: -cents, payable: cents, ..Amounts::default() };
                let line = Line::new(&account, "", due - HOUR..due, amounts);
                self.charges.push(Charge::without_usage(line, ChargeType::Carry, due));
            }
        }
        self.settled_until = bill.settled_until;
        bill.charges.extend(self.charges.iter().cloned());
    }
}
