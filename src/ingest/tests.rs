//! The splitter and the number parser against plain ones, and on arbitrary bytes.

use proptest::collection::vec;
use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use rust_decimal::Decimal;

use super::number::{parse_number, parse_whole};
use super::split::{Split, Splitter, padded, split_cells};
use crate::base::calendar::{DateOrder, parse_plain_time, parse_time};
use crate::config::DecimalMark;

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 3000,
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn the_splitter_reads_what_the_csv_crate_writes(
        cells in vec("[a-z0-9]{0,40}|[a-z\"][a-z,;\" é云]{0,40}[a-z\"]|a\nb", 2..9),
        quotes_all: bool,
        is_crlf: bool,
    ) {
        let mut writer = csv::WriterBuilder::new()
            .quote_style(if quotes_all { csv::QuoteStyle::Always } else { csv::QuoteStyle::Necessary })
            .terminator(if is_crlf { csv::Terminator::CRLF } else { csv::Terminator::Any(b'\n') })
            .from_writer(Vec::new());
        writer.write_record(&cells).unwrap();
        let row = writer.into_inner().unwrap();
        prop_assert_eq!(split_cells(&row.repeat(2), b','), Some((cells, row.len() - 1)));
    }

    #[test]
    fn numbers_are_those_of_rust_decimal(text in "[0-9]{1,10}(\\.[0-9]{1,12})?", exponent in -6..=4_i32) {
        let parsed = |text: &str| parse_number(text, |_| Some(DecimalMark::Point)).unwrap().size.to_decimal();
        let plain = Decimal::from_str_exact(&text).unwrap();
        prop_assert_eq!(parsed(&text), Some(plain));
        prop_assert_eq!(parse_whole(text.as_bytes()), text.parse().ok());
        let factor = Decimal::new(10_i64.pow((exponent + 6) as u32), 6).normalize();
        prop_assert_eq!(parsed(&format!("{text}e{exponent}")), Some(plain * factor));
    }

    #[test]
    fn any_bytes_split_into_rows_within_the_text(
        text in vec(prop_oneof![any::<u8>(), prop::sample::select(b"\",\n\r ".as_slice())], 0..120),
        is_last: bool,
    ) {
        let (padded, mut splitter) = (padded(&text), Splitter::new(b','));
        match splitter.split(&padded, is_last) {
            Split::Row { length, .. } => {
                prop_assert!(splitter.row(&padded).cells().map(<[u8]>::len).sum::<usize>() <= length);
                prop_assert!(length <= text.len() && padded[length] == b'\n');
            }
            Split::Bad { length, .. } => prop_assert!(length <= text.len()),
            Split::NeedMore => prop_assert!(!is_last),
        }
    }

    #[test]
    fn any_text_is_a_value_in_range_or_an_error(
        text in "\\PC{0,30}|([0-9]{1,22}|[-+/.,: eETZ年月日]|PM|GMT|Apr){0,14}",
    ) {
        if let Ok(number) = parse_number(&text, Some) {
            prop_assert!(number.size <= crate::base::money::Quantity::LIMIT);
        }
        for time in [None, Some(DateOrder::DayFirst)].iter().filter_map(|&order| parse_time(&text, order).ok()) {
            prop_assert!(time.nanoseconds < 1_000_000_000);
        }
        prop_assert!(parse_plain_time(text.as_bytes()).is_none() || parse_time(&text, None).is_ok());
    }
}
