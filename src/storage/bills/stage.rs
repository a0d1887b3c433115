//! Files written under temporary names, to be published together or not at all.

use std::collections::HashMap;
use std::fs::{self, File};
use std::io::{self, Read, Write};
use std::ops::AddAssign;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicU64, Ordering};

use serde::{Deserialize, Serialize};
use xxhash_rust::xxh3::Xxh3;

use crate::Result;
use crate::base::calendar::{Month, Period};
use crate::base::error::IoContext;
use crate::base::money::Amounts;
use crate::base::progress::Observer;
use crate::storage::disk::{BulkFile, Disk};
use crate::storage::durable;

/// A count of lines or rows, and their sum.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Tally {
    pub lines: u64,
    #[serde(flatten)]
    pub amounts: Amounts,
}

impl Tally {
    #[inline]
    pub fn add(&mut self, amounts: Amounts) {
        *self += Self { lines: 1, amounts };
    }
}

impl AddAssign for Tally {
    #[inline]
    fn add_assign(&mut self, other: Self) {
        self.lines += other.lines;
        self.amounts += other.amounts;
    }
}

impl std::iter::Sum for Tally {
    fn sum<I: Iterator<Item = Self>>(tallies: I) -> Self {
        let mut sum = Self::default();
        tallies.for_each(|tally| sum += tally);
        sum
    }
}

/// What a published file holds, which is enough to write it again.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(tag = "kind", rename_all = "lowercase")]
pub enum FileKind {
    Hour {
        month: Month,
        hour: Period,
    },
    /// Corrections to the hours of `usage_month`, booked in `month`.
    Corrections {
        month: Month,
        usage_month: Month,
    },
    Orders {
        month: Month,
    },
    Detail {
        month: Month,
    },
    Rejects,
    Notices,
}

impl FileKind {
    pub fn billing_month(self) -> Option<Month> {
        match self {
            Self::Hour { month, .. }
            | Self::Corrections { month, .. }
            | Self::Orders { month }
            | Self::Detail { month } => Some(month),
            Self::Rejects | Self::Notices => None,
        }
    }

    pub fn is_flow(self) -> bool {
        matches!(self, Self::Hour { .. } | Self::Corrections { .. } | Self::Orders { .. })
    }
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Published {
    /// Relative to the bills folder.
    pub path: String,
    #[serde(flatten)]
    pub kind: FileKind,
    pub bytes: u64,
    pub checksum: String,
    #[serde(flatten)]
    pub tally: Tally,
}

/// The xxh3-128 of a file, in hex.
pub fn checksum_of(path: &Path) -> io::Result<String> {
    let (mut file, mut hasher, mut block) = (File::open(path)?, Xxh3::new(), vec![0; 1 << 18]);
    loop {
        match file.read(&mut block)? {
            0 => return Ok(format!("{:032x}", hasher.digest128())),
            read => hasher.update(&block[..read]),
        }
    }
}

/// A file being staged.
pub struct Output<'a> {
    file: Option<BulkFile<'a>>,
    hasher: Xxh3,
    bytes: u64,
}

impl Output<'_> {
    /// An error shows at the next file, or at [`Disk::wait`].
    pub fn write(&mut self, bytes: &[u8]) {
        self.hasher.update(bytes);
        self.bytes += bytes.len() as u64;
        self.file.iter_mut().for_each(|file| file.write(bytes));
    }
}

/// A folder of files that no reader of the bills looks at.
pub struct StagingArea<'a> {
    /// `None` counts and checksums the files without keeping them.
    folder: Option<PathBuf>,
    journal: Option<File>,
    /// What an interrupted run of the same plan had finished.
    finished: HashMap<String, Published>,
    pub resumed_files: AtomicU64,
    pub disk: Disk,
    pub observer: &'a dyn Observer,
}

impl<'a> StagingArea<'a> {
    pub fn discarding(observer: &'a dyn Observer) -> Self {
        Self {
            folder: None,
            journal: None,
            finished: HashMap::new(),
            resumed_files: AtomicU64::new(0),
            disk: Disk::default(),
            observer,
        }
    }

    pub fn folder_in(bills_dir: &Path) -> PathBuf {
        bills_dir.join(".staging")
    }

    /// Where a file waits. Its name does not end in `.csv`, so that no pattern for bills finds it.
    pub fn waiting_path(bills_dir: &Path, path: &str) -> PathBuf {
        Self::folder_in(bills_dir).join(Self::waiting_name(path))
    }

    fn waiting_name(path: &str) -> String {
        path.replace('/', "_") + ".tmp"
    }

    /// Stages in `bills_dir`. What is there is kept only if `plan`, which names all that decides
    /// the files' contents, is the same as before.
    pub fn open(bills_dir: &Path, plan: &str, observer: &'a dyn Observer) -> Result<Self> {
        let folder = Self::folder_in(bills_dir);
        let journal_path = folder.join("journal.tmp");
        let earlier = fs::read_to_string(&journal_path).unwrap_or_default();
        let mut stage = Self::discarding(observer);
        let is_same_plan = earlier.lines().next() == Some(plan);
        if is_same_plan {
            let files = earlier.lines().filter_map(|line| serde_json::from_str::<Published>(line).ok());
            stage.finished = files.map(|file| (file.path.clone(), file)).collect();
        } else {
            durable::remove_folder(&folder)?;
        }
        fs::create_dir_all(&folder).doing("create", &folder)?;
        let mut journal =
            File::options().create(true).append(true).open(&journal_path).doing("create", &journal_path)?;
        writeln!(journal, "{}", if is_same_plan { "" } else { plan }).doing("write", &journal_path)?;
        (stage.folder, stage.journal) = (Some(folder), Some(journal));
        Ok(stage)
    }

    /// As [`Self::write`], unless an interrupted run left the file whole.
    pub fn write_or_resume(
        &self,
        path: String,
        kind: FileKind,
        fill: impl FnOnce(&mut Output) -> Result<Tally>,
    ) -> Result<Published> {
        // The journal is never synced, so only the checksum shows that the file is whole.
        if let (Some(file), Some(folder)) = (self.finished.get(&path), &self.folder)
            && checksum_of(&folder.join(Self::waiting_name(&path))).is_ok_and(|checksum| checksum == file.checksum)
        {
            self.resumed_files.fetch_add(1, Ordering::Relaxed);
            return Ok(file.clone());
        }
        let file = self.write(path, kind, fill)?;
        if let (Some(mut journal), Some(folder), Ok(line)) =
            (self.journal.as_ref(), &self.folder, serde_json::to_string(&file))
        {
            journal.write_all((line + "\n").as_bytes()).doing("write in", folder)?;
        }
        Ok(file)
    }

    pub fn write(
        &self,
        path: String,
        kind: FileKind,
        fill: impl FnOnce(&mut Output) -> Result<Tally>,
    ) -> Result<Published> {
        let waiting = self.folder.as_ref().map(|folder| folder.join(Self::waiting_name(&path)));
        let file = waiting.as_ref().map(|waiting| self.disk.create(waiting)).transpose()?;
        let mut output = Output { file, hasher: Xxh3::new(), bytes: 0 };
        self.observer.step("stage a bill").doing("write", &waiting.unwrap_or_default())?;
        let tally = fill(&mut output)?;
        output.file.into_iter().for_each(BulkFile::finish);
        Ok(Published {
            path,
            kind,
            bytes: output.bytes,
            checksum: format!("{:032x}", output.hasher.digest128()),
            tally,
        })
    }

    /// Gives staged files their names, and removes the staging folder. It can be done again after
    /// an interruption: a file that is no longer waiting has been moved already.
    pub fn publish(bills_dir: &Path, files: &[Published], observer: &dyn Observer) -> Result<()> {
        let mut folders = std::collections::BTreeSet::from([bills_dir.to_owned()]);
        for file in files {
            let (waiting, target) = (Self::waiting_path(bills_dir, &file.path), bills_dir.join(&file.path));
            let parent = target.parent().unwrap_or(bills_dir);
            if !folders.contains(parent) {
                fs::create_dir_all(parent).doing("create", parent)?;
                folders.extend(parent.ancestors().take_while(|folder| *folder != bills_dir).map(Path::to_owned));
            }
            observer.step("rename a bill").doing("publish", &target)?;
            match fs::rename(&waiting, &target) {
                Err(error) if error.kind() == io::ErrorKind::NotFound => {
                    if !checksum_of(&target).is_ok_and(|checksum| checksum == file.checksum) {
                        observer.warn(&format!(
                            "{} was lost while it was being published; run `hourbill verify --repair`",
                            target.display()
                        ));
                    }
                }
                moved => moved.doing("publish", &target)?,
            }
        }
        observer.step("sync the names").doing("sync", bills_dir)?;
        if !files.is_empty() {
            durable::sync_all(&Vec::from_iter(folders))?;
        }
        durable::remove_folder(&Self::folder_in(bills_dir))
    }
}
