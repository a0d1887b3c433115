//! One share of the accounts.

use std::fmt;
use std::path::{Path, PathBuf};
use std::str::FromStr;

use super::Config;
use crate::{Error, Result};

const PLACEHOLDER: &str = "{shard}";

/// Written `I/N`. It holds the accounts whose id, in UTF-8, has a CRC-32 that leaves I when divided by N.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Shard {
    index: u32,
    count: u32,
}

impl Shard {
    pub const WHOLE: Self = Self { index: 0, count: 1 };
    pub const MOST: u32 = 4096;

    pub fn new(index: u32, count: u32) -> Option<Self> {
        (index < count && count <= Self::MOST).then_some(Self { index, count })
    }

    /// The one of `count` that holds the account.
    ///
    /// ```
    /// // The CRC-32 of "123456789" is 0xCBF43926.
    /// assert_eq!(hourbill::config::Shard::of("123456789", 1000).index(), 0xCBF4_3926_u32 % 1000);
    /// ```
    #[inline]
    pub fn of(account: &str, count: u32) -> Self {
        let (mut crc, count) = (flate2::Crc::new(), count.max(1));
        crc.update(account.as_bytes());
        Self { index: crc.sum() % count, count }
    }

    pub fn all(count: u32) -> impl Iterator<Item = Self> {
        (0..count).map(move |index| Self { index, count })
    }

    pub fn index(self) -> u32 {
        self.index
    }

    pub fn count(self) -> u32 {
        self.count
    }

    #[inline]
    pub fn holds(self, account: &str) -> bool {
        self.count == 1 || Self::of(account, self.count) == self
    }
}

impl fmt::Display for Shard {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}/{}", self.index, self.count)
    }
}

impl FromStr for Shard {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let shard = text.split_once('/').and_then(|(index, count)| Self::new(index.parse().ok()?, count.parse().ok()?));
        shard.ok_or_else(|| {
            format!("`{text}` is not a shard; expected I/N, with I from 0 to N - 1, and N at most {}", Self::MOST)
        })
    }
}

pub(crate) fn is_per_shard(path: &Path) -> bool {
    path.to_string_lossy().contains(PLACEHOLDER)
}

/// `state` for `state/{shard}` or `state-{shard}`.
pub(crate) fn stem(path: &Path) -> PathBuf {
    path.to_string_lossy().split(PLACEHOLDER).next().unwrap_or_default().trim_end_matches(['/', '-', '_', '.']).into()
}

pub(crate) fn filled(path: &Path, index: u32) -> PathBuf {
    path.to_str().map_or_else(|| path.to_owned(), |text| text.replace(PLACEHOLDER, &index.to_string()).into())
}

impl Config {
    /// The same for one shard, with `{shard}` in its folders filled in.
    pub fn for_shard(&self, shard: Shard) -> Self {
        let mut config = Self { shard: Some(shard), ..self.clone() };
        config.all_states = self.state_template().map(Path::to_owned);
        let folders = [&mut config.usage_dir, &mut config.bills_dir, &mut config.state_dir];
        folders
            .into_iter()
            .chain(&mut config.operations.metrics_file)
            .for_each(|path| *path = filled(path, shard.index));
        config.accounts.listed.retain(|account, _| shard.holds(account));
        config
    }

    pub(crate) fn state_template(&self) -> Option<&Path> {
        self.all_states.as_deref().or(self.spans_shards().then_some(&self.state_dir))
    }

    /// Any answer about another shard's account would be false.
    pub(crate) fn check_holds(&self, account: &str) -> Result<()> {
        match self.shard.filter(|shard| !shard.holds(account)) {
            Some(shard) => Err(Error::Request(format!(
                "the account `{}` is not in this shard; give --shard {}",
                crate::base::text::excerpt(account),
                Shard::of(account, shard.count)
            ))),
            None => Ok(()),
        }
    }

    /// Whether it stands for several states, and names none of them.
    pub fn spans_shards(&self) -> bool {
        is_per_shard(&self.state_dir)
    }
}
