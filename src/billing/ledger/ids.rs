//! A set of resource ids, for accounts that may have very many.

use serde::{Deserialize, Serialize, Serializer};

/// In order, and in one text, so that it is quick to make, copy and free. Each ends in NUL, which no id holds.
#[derive(Clone, Debug, Default, Deserialize)]
#[serde(from = "Vec<String>")]
pub struct Ids(String);

impl Ids {
    pub fn iter(&self) -> impl Iterator<Item = &str> {
        self.0.split_terminator('\0')
    }

    pub fn len(&self) -> usize {
        memchr::memchr_iter(0, self.0.as_bytes()).count()
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }
}

impl<'a> FromIterator<&'a str> for Ids {
    fn from_iter<T: IntoIterator<Item = &'a str>>(ids: T) -> Self {
        let mut ids = Vec::from_iter(ids);
        ids.sort();
        ids.dedup();
        ids.push("");
        Self(ids.join("\0"))
    }
}

impl From<Vec<String>> for Ids {
    fn from(ids: Vec<String>) -> Self {
        ids.iter().map(String::as_str).collect()
    }
}

impl Serialize for Ids {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_seq(self.iter())
    }
}
