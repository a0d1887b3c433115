//! Random histories of several months, settled at once and in steps, line by line against the model.

use crate::model::history::{self, try_histories};
use crate::model::rules::{Aggregate, ChargeType, Cycle, POLICIES, Rule};

#[test]
fn tiers_steps_minimums_cycles_covers_and_carry_follow_the_model() {
    let mut rules = vec![
        Rule::DurationTierCutsLine,
        Rule::DurationTierFromEarlierMonth,
        Rule::DurationCutByPriceOrDiscount,
        Rule::StepAddsSeconds,
        Rule::StepFromEarlierMonth,
        Rule::MinimumMadeUp,
        Rule::MinimumMet,
        Rule::MinimumFromEarlierMonth,
        Rule::MinimumReversed,
        Rule::CarryCharged,
        Rule::CarryReturned,
        Rule::VolumeTierCutsRecord,
        Rule::VolumeTiersStartAgain,
        Rule::VolumeCutByPriceOrDiscount,
        Rule::AllowanceDrawn,
        Rule::AllowanceSpent,
        Rule::QuotaDrawn,
        Rule::QuotaExceeded,
        Rule::PackDrawn,
        Rule::PackDrawnInLaterMonth,
        Rule::PackSpent,
        Rule::PackLapsed,
        Rule::PackChosenByExpiry,
        Rule::PackUpgraded,
        Rule::PackOfSameFamilyRefused,
        Rule::UsageReversed,
    ];
    for cycle in [Cycle::Hour, Cycle::Day, Cycle::Month] {
        rules.push(Rule::DurationLine(cycle));
        rules.push(Rule::VolumeLine(cycle));
    }
    try_histories(6, history::metered, &rules);
}

#[test]
fn orders_and_refunds_follow_the_model_under_every_policy() {
    let mut rules = vec![
        Rule::DowngradeReturnsNothing,
        Rule::TermDiscount,
        Rule::OrderDiscount,
        Rule::VoucherSpent,
        Rule::RenewalAfterExpiry,
        Rule::UnstartedRenewalReturned,
        Rule::UpgradeReturned,
        Rule::UsesDeducted,
        Rule::FullRefund,
        Rule::FullRefundsUsedUp,
        Rule::OrderReversed,
    ];
    for policy in &POLICIES {
        for charge_type in [ChargeType::Purchase, ChargeType::Renewal, ChargeType::Upgrade, ChargeType::Refund] {
            rules.push(Rule::Order(charge_type, policy.name));
        }
        if policy.downgrade.is_some() {
            rules.push(Rule::Order(ChargeType::Downgrade, policy.name));
        } else {
            rules.push(Rule::DowngradeRefused(policy.name));
        }
    }
    try_histories(3, history::ordered, &rules);
}

#[test]
fn averages_and_peaks_of_readings_follow_the_model() {
    let mut rules = vec![
        Rule::AggregateSkipsGap,
        Rule::AggregateCutByProduct,
        Rule::AggregateCutByPriceOrDiscount,
        Rule::CarryCharged,
        Rule::UsageReversed,
    ];
    for cycle in [Cycle::Hour, Cycle::Day, Cycle::Month] {
        rules.push(Rule::AggregateLine(Aggregate::Average, cycle));
        rules.push(Rule::AggregateLine(Aggregate::Max, cycle));
    }
    try_histories(3, history::measured, &rules);
}
