//! Records with their text, and the resources among them.

use super::readings::Packs;
use super::{Kind, Record};
use crate::base::calendar::Period;

/// A place in a batch's text: 40 bits of offset and 24 of length.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct TextRef(u64);

impl TextRef {
    pub const EMPTY: Self = Self(0);

    #[inline]
    fn range(self) -> std::ops::Range<usize> {
        let start = (self.0 >> 24) as usize;
        start..start + (self.0 & 0xff_ffff) as usize
    }

    #[inline]
    pub fn is_empty(self) -> bool {
        self == Self::EMPTY
    }
}

/// The account and the resource in a key.
#[inline]
pub fn ids_of(key: &str) -> (&str, &str) {
    match memchr::memchr(0, key.as_bytes()) {
        Some(at) => (&key[..at], &key[at + 1..]),
        None => (key, ""),
    }
}

#[inline]
pub fn account_of(key: &str) -> &str {
    ids_of(key).0
}

/// What a row says about its resource beyond the ids.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Label<'a> {
    pub name: &'a str,
    pub region: &'a str,
    pub project: &'a str,
    pub tags: &'a str,
    pub record_id: &'a str,
}

/// Records, and one string that holds all their text, so that a record owns no allocation.
///
/// Parts of a key or label are joined by NUL, which no cell may hold. Keys therefore sort by
/// account, then resource.
#[derive(Debug, Default)]
pub struct Batch {
    text: String,
    pub(super) packs: Packs,
    pub records: Vec<Record>,
}

impl Batch {
    #[inline]
    pub fn text(&self, place: TextRef) -> &str {
        &self.text[place.range()]
    }

    /// As [`Self::text`], without touching the text's memory.
    #[inline]
    pub(super) fn bytes(&self, place: TextRef) -> &[u8] {
        &self.text.as_bytes()[place.range()]
    }

    /// Makes room for a little more than `factor` times what it holds, which saves moving it later.
    pub fn reserve_times(&mut self, factor: usize) {
        let factor = factor + factor / 16;
        // This is only an estimate, so a refusal is no error.
        let _ = self.records.try_reserve(self.records.len().saturating_mul(factor));
        // With few records, the text is that of samples' resources, and will not grow with the file.
        if self.records.len() > 1000 {
            let _ = self.text.try_reserve(self.text.len().saturating_mul(factor));
        }
    }

    pub fn text_bytes(&self) -> usize {
        self.text.len()
    }

    #[inline]
    pub fn add_text(&mut self, parts: &[&str]) -> TextRef {
        let Some(last) = parts.iter().rposition(|part| !part.is_empty()) else { return TextRef::EMPTY };
        let start = self.text.len();
        for part in &parts[..last] {
            self.text.push_str(part);
            self.text.push('\0');
        }
        self.text.push_str(parts[last]);
        TextRef(((start as u64) << 24) | (self.text.len() - start) as u64)
    }

    /// Takes over other batches' records in place, and copies their text. `source` gives each one's batch.
    pub(crate) fn adopt<'a>(mut records: Vec<Record>, text_bytes: usize, source: impl Fn(usize) -> &'a Batch) -> Self {
        const AHEAD: usize = 256;
        let mut batch = Self { text: String::with_capacity(text_bytes), ..Self::default() };
        let mut last = None;
        for (first, records) in (0..).step_by(AHEAD).zip(records.chunks_mut(AHEAD)) {
            // A loop that only loads lets the cache misses overlap.
            std::hint::black_box((first..).zip(&*records).fold(0, |sum, (index, record)| {
                let key = source(index).bytes(record.key);
                sum ^ key.first().unwrap_or(&0) ^ key.last().unwrap_or(&0)
            }));
            for (index, record) in (first..).zip(records) {
                *record = batch.copy_from(record, source(index), last);
                last = Some(*record);
            }
        }
        Self { records, ..batch }
    }

    /// Takes in what another batch holds for a record. Text that equals the `last` record's is shared with it.
    #[inline(always)]
    fn copy_from(&mut self, record: &Record, from: &Batch, last: Option<Record>) -> Record {
        let key = self.copy_text(record.key, from, last.map_or(TextRef::EMPTY, |last| last.key));
        let label = self.copy_text(record.label, from, last.map_or(TextRef::EMPTY, |last| last.label));
        let pack = record.pack.map(|id| self.packs.add(from.packs.get(id).clone()));
        Record { key, label, pack, ..*record }
    }

    #[inline(always)]
    fn copy_text(&mut self, place: TextRef, from: &Batch, last: TextRef) -> TextRef {
        if place.is_empty() {
            place
        } else if self.bytes(last) == from.bytes(place) {
            last
        } else {
            self.add_text(&[from.text(place)])
        }
    }

    /// Account and resource.
    #[inline]
    pub fn ids(&self, key: TextRef) -> (&str, &str) {
        ids_of(self.text(key))
    }

    #[inline]
    pub fn label(&self, place: TextRef) -> Label<'_> {
        if place.is_empty() {
            return Label::default();
        }
        let mut parts = self.text(place).split('\0');
        let [name, region, project, tags, record_id] = std::array::from_fn(|_| parts.next().unwrap_or_default());
        Label { name, region, project, tags, record_id }
    }

    /// The resources of a batch that [`group`](super::group) made.
    pub fn resources(&self) -> impl Iterator<Item = Resource<'_>> {
        Resource { batch: self, records: &self.records }.resources()
    }

    /// Its records by account, each lot as if it were one resource's. An account can go on in the next batch.
    pub fn accounts(&self) -> impl Iterator<Item = (&str, Resource<'_>)> {
        let mut rest = self.records.as_slice();
        std::iter::from_fn(move || {
            let account = account_of(self.text(rest.first()?.key));
            let records = take_while_sorted(&mut rest, |record| account_of(self.text(record.key)) == account);
            Some((account, Resource { batch: self, records }))
        })
    }

    /// Replaces each resource's records with those that `keep` adds to the list.
    pub fn rewrite(&mut self, mut keep: impl FnMut(Resource, &mut Vec<Record>)) {
        let mut read = 0;
        let mut written = 0;
        let mut kept = Vec::new();
        let mut overflow = Vec::new();
        while let Some(first) = self.records.get(read) {
            let count = self.records[read..].iter().take_while(|record| record.key == first.key).count();
            keep(Resource { batch: self, records: &self.records[read..read + count] }, &mut kept);
            read += count;
            // The records are written in place, unless a resource has gained records.
            if overflow.is_empty() && written + kept.len() <= read {
                self.records[written..written + kept.len()].copy_from_slice(&kept);
                written += kept.len();
                kept.clear();
            } else {
                overflow.append(&mut kept);
            }
        }
        self.records.truncate(written);
        self.records.append(&mut overflow);
    }
}

/// One resource of one account: at least one record, in the order of [`Record::content`].
#[derive(Clone, Copy)]
pub struct Resource<'a> {
    pub batch: &'a Batch,
    pub records: &'a [Record],
}

/// A record that is kept, and that its account's rules do not bill as things stand.
pub struct Refusal<'a> {
    pub resource: Resource<'a>,
    pub record: &'a Record,
    pub cause: String,
}

/// Splits off the items at the start that `is_wanted`, with few looks. No later one may be wanted.
pub fn take_while_sorted<'a, T>(items: &mut &'a [T], is_wanted: impl Fn(&T) -> bool) -> &'a [T] {
    let mut bound = 1;
    while items.get(bound).is_some_and(&is_wanted) {
        bound *= 2;
    }
    let count = bound / 2 + items[bound / 2..bound.min(items.len())].partition_point(is_wanted);
    items.split_off(..count).unwrap_or_default()
}

impl<'a> Resource<'a> {
    /// The single resources of what [`Batch::accounts`] gave.
    pub fn resources(self) -> impl Iterator<Item = Self> {
        self.records.chunk_by(|a, b| a.key == b.key).map(move |records| Self { records, ..self })
    }

    /// Account and resource as one text.
    #[inline]
    pub fn key(&self) -> &'a str {
        self.batch.text(self.records[0].key)
    }

    #[inline]
    pub fn ids(&self) -> (&'a str, &'a str) {
        self.batch.ids(self.records[0].key)
    }

    #[inline]
    pub fn account(&self) -> &'a str {
        self.ids().0
    }

    /// It is empty for the records that belong to the account as a whole.
    #[inline]
    pub fn id(&self) -> &'a str {
        self.ids().1
    }

    /// Whether it holds the records that belong to the account as a whole: its money and its carried round-off.
    #[inline]
    pub fn is_account_itself(&self) -> bool {
        let kind = self.records[0].kind;
        !kind.has_timeline() && kind != Kind::Volume && self.id().is_empty()
    }

    /// No line of this resource lies outside it.
    #[inline]
    pub fn extent(&self) -> Period {
        let ends = self
            .records
            .iter()
            .map(|record| if record.kind.is_event() { Period::FOREVER } else { record.period().end });
        Period::new(self.records[0].start, ends.max().unwrap_or(0))
    }
}
