//! What has been taken back since it was stored.

use std::borrow::Cow;
use std::ops::Range;

use foldhash::HashMap;

use crate::base::calendar::Period;
use crate::billing::usage::{FileId, Kind, Origin, Record};

/// The files of one `backfill --replace`. They count only within its window.
#[derive(Clone, Debug)]
pub struct Replacement {
    pub files: Range<FileId>,
    pub window: Period,
}

/// Records themselves never change.
#[derive(Clone, Debug, Default)]
pub struct Amendments {
    /// In the order in which they were made.
    pub replacements: Vec<Replacement>,
    /// For a resource's key, its replacements' places in that list.
    pub replaced: HashMap<String, Vec<usize>>,
    /// Volume records that gave way to one with the same `record_id`, and the file that held it.
    pub voided: HashMap<Origin, FileId>,
}

impl Amendments {
    /// What a record replaces others of: its resource, or its kind of payment into its account.
    pub fn subject<'a>(key: &'a str, record: &Record) -> Cow<'a, str> {
        match record.kind {
            Kind::TopUp | Kind::Gift => format!("{key}\0\0{}", record.kind.name()).into(),
            _ => key.into(),
        }
    }

    #[inline]
    pub fn confining(&self, file: FileId) -> Option<&Replacement> {
        self.replacements.iter().find(|replacement| replacement.files.contains(&file))
    }
}
