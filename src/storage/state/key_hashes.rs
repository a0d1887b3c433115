//! Which resources a part holds, in a form that is much quicker to read than the part.

use xxhash_rust::xxh3::xxh3_64;

use super::{Part, Store};
use crate::Result;

/// The hashes of some keys, in order, as they are stored.
#[derive(Clone, Debug)]
pub(super) struct KeyHashes(Vec<u8>);

impl KeyHashes {
    pub fn of<'a>(keys: impl Iterator<Item = &'a str>) -> Self {
        let mut hashes: Vec<u64> = keys.map(|key| xxh3_64(key.as_bytes())).collect();
        hashes.sort_unstable();
        hashes.dedup();
        Self(hashes.into_iter().flat_map(u64::to_be_bytes).collect())
    }

    pub fn may_hold(&self, key: &str) -> bool {
        let (hashes, _) = self.0.as_chunks::<8>();
        hashes.binary_search_by_key(&xxh3_64(key.as_bytes()), |&hash| u64::from_be_bytes(hash)).is_ok()
    }

    pub fn bytes(&self) -> &[u8] {
        &self.0
    }
}

impl Store {
    pub(super) fn key_hashes(&self, part: &Part) -> Result<Option<KeyHashes>> {
        let sql = "SELECT hashes FROM part_keys WHERE path = ?";
        Ok(self.rows(sql, [&part.path], |row| row.get(0).map(KeyHashes))?.pop())
    }
}
