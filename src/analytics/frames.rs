//! Exact sums and joins on polars, over keys that have been reduced to numbers.

use foldhash::HashMap;
use polars::prelude::{
    Column, DataFrame, Int128Chunked, IntoColumn, IntoSeries, PolarsError, PolarsResult, UInt64Chunked,
};
use polars_ops::prelude::{DataFrameJoinOps, JoinArgs, JoinCoalesce, JoinType};

use crate::base::calendar::Timestamp;
use crate::{Error, Result};

const KEY: &str = "key";
const MOST_DIGITS: u32 = 38;
const RECENT_KEYS: usize = 1 << 16;

/// What amounts are summed by. Its key sorts by time, and then by group.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct TimeAndGroup {
    /// Every billable time fits in 32 bits.
    pub time: Timestamp,
    pub group: u32,
}

impl TimeAndGroup {
    #[inline]
    pub fn key(self) -> u64 {
        (self.time as u64) << 32 | u64::from(self.group)
    }

    pub fn from_key(key: u64) -> Self {
        Self { time: (key >> 32) as Timestamp, group: key as u32 }
    }
}

/// Rows of a key and `N` decimals, each in its own smallest unit.
pub struct Rows<const N: usize> {
    keys: Vec<u64>,
    columns: [Vec<i128>; N],
    /// The rows of the keys that [`Self::add`] has lately been given.
    recent: HashMap<u64, usize>,
}

impl<const N: usize> Default for Rows<N> {
    fn default() -> Self {
        Self { keys: Vec::new(), columns: std::array::from_fn(|_| Vec::new()), recent: HashMap::default() }
    }
}

fn failed(error: PolarsError) -> Error {
    Error::Refused(format!("the amounts cannot be added up: {error}"))
}

fn keys_of(frame: &DataFrame) -> PolarsResult<Vec<u64>> {
    Ok(frame.column(KEY)?.u64()?.iter().map(Option::unwrap_or_default).collect())
}

/// What a join left empty is 0.
fn units_of(column: &Column) -> PolarsResult<Vec<i128>> {
    Ok(column.decimal()?.physical().iter().map(Option::unwrap_or_default).collect())
}

impl<const N: usize> Rows<N> {
    #[inline]
    pub fn push(&mut self, key: u64, values: [i128; N]) {
        self.keys.push(key);
        for (column, value) in self.columns.iter_mut().zip(values) {
            column.push(value);
        }
    }

    /// As [`Self::push`], for keys that often come again. Most of those are summed at once, and take no room.
    #[inline]
    pub fn add(&mut self, key: u64, values: [i128; N]) {
        if self.recent.len() == RECENT_KEYS {
            self.recent.clear();
        }
        let row = *self.recent.entry(key).or_insert(self.keys.len());
        if row == self.keys.len() {
            return self.push(key, values);
        }
        for (column, value) in self.columns.iter_mut().zip(values) {
            // A sum that saturates has too many digits, and is refused later.
            column[row] = column[row].saturating_add(value);
        }
    }

    pub fn count(&self) -> usize {
        self.keys.len()
    }

    pub fn append(&mut self, mut other: Self) {
        self.keys.append(&mut other.keys);
        for (column, more) in self.columns.iter_mut().zip(&mut other.columns) {
            column.append(more);
        }
    }

    fn summed_frame(self) -> PolarsResult<DataFrame> {
        let mut columns = vec![UInt64Chunked::from_vec(KEY.into(), self.keys).into_column()];
        for (index, units) in self.columns.into_iter().enumerate() {
            // Polars would let a sum wrap.
            let size = units.iter().fold(0_u128, |size, value| size.saturating_add(value.unsigned_abs()));
            if size >= 10_u128.pow(MOST_DIGITS) {
                return Err(PolarsError::ComputeError(format!("they have more than {MOST_DIGITS} digits").into()));
            }
            let column = Int128Chunked::from_vec(index.to_string().into(), units);
            columns.push(column.into_decimal_unchecked(MOST_DIGITS as usize, 0).into_series().into_column());
        }
        // The lazy API that replaces it would double the time of a build.
        #[allow(deprecated)]
        DataFrame::new_infer_height(columns)?.group_by([KEY])?.select((0..N).map(|index| index.to_string())).sum()
    }

    /// One row for each key, in no order.
    pub fn summed(self) -> Result<Self> {
        let sum = || {
            let frame = self.summed_frame()?;
            let mut rows = Self { keys: keys_of(&frame)?, ..Self::default() };
            for (units, column) in rows.columns.iter_mut().zip(&frame.columns()[1..]) {
                *units = units_of(column)?;
            }
            Ok(rows)
        };
        sum().map_err(failed)
    }

    /// The sums in order of key.
    pub fn totals(self) -> Result<Vec<(u64, [i128; N])>> {
        let Self { keys, columns, .. } = self.summed()?;
        let mut rows = Vec::from_iter(
            keys.into_iter().enumerate().map(|(row, key)| (key, columns.each_ref().map(|column| column[row]))),
        );
        rows.sort_unstable_by_key(|&(key, _)| key);
        Ok(rows)
    }
}

/// The keys whose sums differ, by a full join.
pub fn unequal_keys([left, right]: [Rows<1>; 2]) -> Result<Vec<u64>> {
    let join = || {
        let how = JoinArgs::new(JoinType::Full).with_coalesce(JoinCoalesce::CoalesceColumns);
        let both = left.summed_frame()?.join(&right.summed_frame()?, [KEY], [KEY], how, None)?;
        let left_sums = units_of(&both.columns()[1])?;
        let right_sums = units_of(&both.columns()[2])?;
        Ok(keys_of(&both)?
            .into_iter()
            .enumerate()
            .filter(|&(row, _)| left_sums[row] != right_sums[row])
            .map(|(_, key)| key)
            .collect())
    };
    join().map_err(failed)
}
