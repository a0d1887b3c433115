//! A state of each released format must open whole, and go on.

use crate::scenarios::play;
use crate::support::repository;

#[test]
fn a_state_of_format_1_gives_its_bills_again_and_settles_on() {
    play(&repository().join("tests/fixtures/format-1"));
}

#[test]
fn a_state_of_format_2_keeps_its_balances_and_stages() {
    play(&repository().join("tests/fixtures/format-2"));
}

#[test]
fn a_state_of_format_2_keeps_its_faulty_rules_until_a_backfill() {
    play(&repository().join("tests/fixtures/format-2-first-rules"));
}

#[test]
fn a_state_of_format_3_keeps_its_readings_corrections_and_checkpoints() {
    play(&repository().join("tests/fixtures/format-3"));
}

#[test]
fn a_state_of_format_2_keeps_its_tiers_minimums_and_open_cycles() {
    play(&repository().join("tests/fixtures/format-2-pricing"));
}

#[test]
fn a_state_of_format_2_keeps_its_rejects_replacements_and_round_off() {
    play(&repository().join("tests/fixtures/format-2-records"));
}

#[test]
fn a_state_of_format_2_keeps_its_subscriptions_packs_and_allowances() {
    play(&repository().join("tests/fixtures/format-2-prepaid"));
}

#[test]
fn a_state_of_format_2_keeps_its_vouchers_and_an_account_in_each_stage() {
    play(&repository().join("tests/fixtures/format-2-balances"));
}
