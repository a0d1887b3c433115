//! Products by number.

use std::num::NonZeroU32;

/// A product's number within one run. Numbers sort as the products' ids do.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct ProductId(NonZeroU32);

impl ProductId {
    #[inline]
    pub fn index(self) -> usize {
        self.0.get() as usize - 1
    }
}

/// Every product that any catalog has named.
#[derive(Clone, Debug, Default)]
pub struct Products {
    sorted_names: Vec<String>,
}

impl Products {
    pub fn new<'a>(names: impl IntoIterator<Item = &'a String>) -> Self {
        let unique: std::collections::BTreeSet<_> = names.into_iter().collect();
        Self { sorted_names: unique.into_iter().cloned().collect() }
    }

    pub fn id(&self, name: &str) -> Option<ProductId> {
        let index = self.sorted_names.binary_search_by(|known| known.as_str().cmp(name)).ok()?;
        NonZeroU32::new(index as u32 + 1).map(ProductId)
    }

    pub fn name(&self, id: Option<ProductId>) -> &str {
        id.map_or("", |id| &self.sorted_names[id.index()])
    }

    /// In the order of their numbers.
    pub fn names(&self) -> &[String] {
        &self.sorted_names
    }
}
