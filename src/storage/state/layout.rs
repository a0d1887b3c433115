//! What all shards agree on: how many they are, and how each raw file was dealt out. It is kept in the first one's folder.

use std::fs;
use std::io::{self, ErrorKind, Write};
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use super::DATABASE;
use crate::base::error::IoContext;
use crate::config::Config;
use crate::config::shard::{filled, stem};
use crate::storage::durable;
use crate::{Error, Result};

const COUNT: &str = "count.json";

#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct Count {
    pub shards: u32,
    /// `reshard` is writing them, or was cut short.
    pub is_unfinished: bool,
}

/// How a raw file was last dealt out.
#[derive(Clone, Serialize, Deserialize)]
pub struct Dealt {
    /// It never changes, so that a shard goes on seeing the bytes that it, or its parent, has read.
    pub ways: u32,
    /// What a rename or move keeps. Its parts count as having this.
    pub identity: String,
    /// `None` makes the next run look at the contents.
    pub signature: Option<String>,
    /// `None` makes the next run deal it out again.
    pub checksum: Option<String>,
    /// The fingerprint of its source's settings.
    pub source: String,
}

pub struct ShardLayout {
    template: PathBuf,
    pub folder: PathBuf,
}

impl ShardLayout {
    /// `None` unless the config's `state` has `{shard}` in it.
    pub fn of(config: &Config) -> Option<Self> {
        config.state_template().map(|path| Self { template: path.to_owned(), folder: filled(path, 0).join("shards") })
    }

    fn read<T: DeserializeOwned>(&self, name: &str) -> Result<Option<T>> {
        let path = self.folder.join(name);
        match fs::read(&path) {
            Ok(bytes) => serde_json::from_slice(&bytes).map_err(|error| Error::damaged(&path, error)),
            Err(error) if error.kind() == ErrorKind::NotFound => Ok(None),
            Err(error) => Err(error).doing("read", &path),
        }
    }

    /// Several processes may write one file at once.
    fn write(&self, name: &str, value: &impl Serialize, replaces: bool) -> Result<()> {
        let path = self.folder.join(name);
        let write = |folder: &Path| -> io::Result<()> {
            fs::create_dir_all(folder)?;
            let mut file =
                tempfile::Builder::new().permissions(fs::Permissions::from_mode(0o666)).tempfile_in(folder)?;
            file.write_all(&serde_json::to_vec(value)?).and_then(|()| file.as_file().sync_data())?;
            match if replaces { file.persist(&path) } else { file.persist_noclobber(&path) } {
                Err(failure) if failure.error.kind() != ErrorKind::AlreadyExists => Err(failure.error),
                _ => Ok(()),
            }
        };
        write(path.parent().unwrap_or(&self.folder)).doing("write", &path)
    }

    pub fn count(&self) -> Result<Option<Count>> {
        self.read(COUNT)
    }

    pub fn set_count(&self, count: Count) -> Result<()> {
        self.write(COUNT, &count, true).and_then(|()| durable::sync_all(std::slice::from_ref(&self.folder)))
    }

    /// How many shards there are. `None` before the first run.
    pub fn shards(&self) -> Result<Option<u32>> {
        match self.count()? {
            Some(Count { is_unfinished: true, .. }) => Err(Error::Refused(format!(
                "the resharding into {} has not finished; if it was cut short, run it again",
                self.template.display()
            ))),
            count => Ok(count.map(|own| own.shards)),
        }
    }

    /// The first caller fixes the number. With any other, or beside an unsharded state, a new shard would bill its accounts again.
    pub fn claim(&self, shards: u32) -> Result<()> {
        if self.shards()?.is_none() {
            if let Some(other) = stem(&self.template).ancestors().find(|folder| folder.join(DATABASE).exists()) {
                return Err(Error::Request(format!(
                    "the state in {} has billed these accounts, and new shards would bill them again. Set `state` and \
                     `bills` back, and split it with `hourbill reshard`",
                    other.display()
                )));
            }
            self.write(COUNT, &Count { shards, is_unfinished: false }, false)?;
        }
        match self.shards()?.filter(|&fixed| fixed != shards) {
            Some(fixed) => Err(Error::Request(format!(
                "there are {fixed} shards in {}, and not {shards}; `hourbill reshard` changes their number",
                self.template.display()
            ))),
            None => Ok(()),
        }
    }

    fn note_of(name: &str) -> String {
        format!("names/{:032x}", xxhash_rust::xxh3::xxh3_128(name.as_bytes()))
    }

    pub fn dealt(&self, name: &str) -> Result<Option<Dealt>> {
        self.read(&Self::note_of(name))
    }

    pub fn set_dealt(&self, name: &str, dealt: &Dealt) -> Result<()> {
        self.write(&Self::note_of(name), dealt, true)
    }

    /// For a file that has been renamed or copied.
    pub fn ways_of(&self, checksum: &str) -> Result<Option<u32>> {
        self.read(&format!("contents/{checksum}"))
    }

    pub fn set_ways(&self, checksum: &str, ways: u32) -> Result<()> {
        self.write(&format!("contents/{checksum}"), &ways, false)
    }

    pub fn inherit_notes(&self, old: &Self) -> Result<()> {
        let mut copies = Vec::new();
        for kind in ["names", "contents"].into_iter().filter(|kind| old.folder.join(kind).exists()) {
            let (from, to) = (old.folder.join(kind), self.folder.join(kind));
            fs::create_dir_all(&to).doing("create", &to)?;
            for entry in from.read_dir().doing("read", &from)? {
                let name = entry.doing("read", &from)?.file_name();
                fs::copy(from.join(&name), to.join(&name)).doing("copy", &from.join(&name))?;
                copies.push(to.join(name));
            }
        }
        durable::sync_all(&copies)
    }
}
