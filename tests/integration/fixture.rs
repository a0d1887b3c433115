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
