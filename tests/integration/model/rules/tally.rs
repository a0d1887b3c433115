//! Proof that the random worlds reach the rules that they are meant to test.

use std::collections::BTreeMap;

use super::{Aggregate, ChargeType, Cycle};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Rule {
    DurationLine(Cycle),
    DurationTierCutsLine,
    DurationTierFromEarlierMonth,
    DurationCutByPriceOrDiscount,
    StepAddsSeconds,
    StepFromEarlierMonth,
    MinimumMadeUp,
    MinimumMet,
    MinimumFromEarlierMonth,
    MinimumReversed,
    CarryCharged,
    CarryReturned,

    /// A line whose quantity changed.
    AggregateLine(Aggregate, Cycle),
    AggregateSkipsGap,
    AggregateCutByProduct,
    AggregateCutByPriceOrDiscount,

    VolumeLine(Cycle),
    VolumeTierCutsRecord,
    VolumeTiersStartAgain,
    VolumeCutByPriceOrDiscount,
    AllowanceDrawn,
    AllowanceSpent,
    QuotaDrawn,
    QuotaExceeded,
    PackDrawn,
    PackDrawnInLaterMonth,
    PackSpent,
    PackLapsed,
    PackChosenByExpiry,
    PackUpgraded,
    PackOfSameFamilyRefused,

    /// An order of this type, with an amount, under this policy.
    Order(ChargeType, &'static str),
    DowngradeRefused(&'static str),
    DowngradeReturnsNothing,
    TermDiscount,
    OrderDiscount,
    VoucherSpent,
    RenewalAfterExpiry,
    UnstartedRenewalReturned,
    UpgradeReturned,
    UsesDeducted,
    FullRefund,
    FullRefundsUsedUp,

    RecordRepeated,
    RecordHoursLate,
    RecordDaysLate,
    RecordMonthsLate,
    UsageReversed,
    OrderReversed,
}

#[derive(Default)]
pub struct Tally(BTreeMap<Rule, usize>);

impl Tally {
    pub fn count(&mut self, rule: Rule) {
        *self.0.entry(rule).or_default() += 1;
    }

    pub fn add(&mut self, other: &Self) {
        for (&rule, count) in &other.0 {
            *self.0.entry(rule).or_default() += count;
        }
    }

    #[track_caller]
    pub fn assert_applied(&self, rules: &[Rule]) {
        println!("{:?}", self.0);
        let missing = Vec::from_iter(rules.iter().filter(|rule| !self.0.contains_key(rule)));
        assert!(missing.is_empty(), "no world had {missing:?}");
    }
}
