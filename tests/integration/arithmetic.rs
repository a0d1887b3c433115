//! The fast arithmetic and time parsers against plain ones.

use chrono::DateTime;
use hourbill::calendar::{Hours, Period, Zone, parse_plain_clock, parse_plain_time, parse_time};
use hourbill::money::{Currency, Money, Percent, Quantity, UnitPrice, plain_amounts};
use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use rust_decimal::Decimal;

/// Of any size up to `bits`, with up to `places` decimals.
fn decimal(bits: u32, places: u32) -> impl Strategy<Value = Decimal> {
    (0..1_i64 << bits, 0..bits, 0..=places).prop_map(|(digits, shift, scale)| Decimal::new(digits >> shift, scale))
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 5000,
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn amounts_are_those_of_plain_decimals(
        price in decimal(36, 10),
        size in decimal(24, 10),
        seconds in 1..=3600_u16,
        percent in (0..=100_000_i64, 3..=5_u32).prop_map(|(digits, scale)| Decimal::new(digits, scale).normalize()),
        places in 0..=4_u32,
    ) {
        let plain = plain_amounts(price, size, seconds, percent, places);
        prop_assume!(plain.is_some());
        let quantity = Quantity::from_units(size.mantissa() as u128 * 10_u128.pow(18 - size.scale())).unwrap();
        let list_price = UnitPrice::new(price).unwrap().list_price(quantity, seconds);
        let currency = Currency { places, ..Currency::new("USD") };
        prop_assert_eq!(Some(currency.amounts(list_price, Percent::new(percent).unwrap())), plain);
        prop_assert_eq!(quantity.to_string(), size.normalize().to_string());
    }

    #[test]
    fn amounts_are_written_as_plain_decimals_are(units in any::<i128>(), shift in 33..127_u32) {
        let (units, amount) = (units >> shift, Money::from_units(units >> shift));
        prop_assert_eq!(amount.to_string(), Decimal::from_i128_with_scale(units, 8).to_string());
        prop_assert_eq!(Money::parse(amount.to_string().as_bytes()), Some(amount));
    }

    #[test]
    fn the_fast_time_parser_reads_what_chrono_reads(
        text in "20[0-9]{2}-[01][0-9]-[0-3][0-9][T ][0-2][0-35]:[0-6][0-9]:[0-5][0-9](Z|[-+](0[0-9]|1[0-4]):[0-5][05])",
    ) {
        let expected = DateTime::parse_from_rfc3339(&text).ok().map(|time| time.timestamp());
        prop_assert_eq!(parse_plain_time(text.as_bytes()).map(|(clock, offset)| clock - offset.unwrap()), expected);
    }

    #[test]
    fn the_fast_time_parsers_agree_with_the_general_one(at in 0..25_usize, byte in 0..128_u8, length in 19..=25_usize) {
        let mut text = b"2024-02-29 19:59:09+08:00"[..length].to_vec();
        text[at % length] = byte;
        let general = |text: &[u8]| parse_time(str::from_utf8(text).unwrap(), None).ok();
        if let Some(fast) = parse_plain_time(&text) {
            prop_assert_eq!(general(&text).map(|time| (time.clock_seconds, time.offset_seconds)), Some(fast));
        }
        let whole = parse_plain_time(&[b"1970-01-01 ", &text[11..19]].concat());
        prop_assert_eq!(parse_plain_clock(*text[11..].first_chunk().unwrap()), whole.map(|(seconds, _)| seconds));
    }

    #[test]
    fn stamps_are_those_of_chrono(time in 1_672_531_200..1_704_067_200_i64, zone in 0..chrono_tz::TZ_VARIANTS.len()) {
        let zone = chrono_tz::TZ_VARIANTS[zone];
        let hours = Hours::new(Zone::Named(zone), Period::new(time - 7200, time + 1));
        let expected = DateTime::from_timestamp(time, 0).unwrap().with_timezone(&zone).to_rfc3339();
        prop_assert_eq!(&hours.stamp(time)[..], expected.as_bytes());
    }
}
