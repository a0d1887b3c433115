//! The usage files in a folder, and whether one has changed.

use std::fs::{File, Metadata};
use std::io::{self, Read};
use std::os::unix::fs::{FileTypeExt, MetadataExt};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::{Duration, SystemTime};

use tempfile::NamedTempFile;
use walkdir::WalkDir;

use crate::base::error::IoContext;
use crate::config::Config;
use crate::{Error, Result};

#[derive(Clone, Debug)]
pub struct UsageFile {
    pub path: PathBuf,
    /// Its name in the state and in messages: relative to the usage folder if it is in there.
    pub name: Arc<str>,
    /// Keeps the copy of a pipe or of bytes, which `path` then names.
    _spool: Option<Arc<dyn std::fmt::Debug + Send + Sync>>,
}

fn is_ignored(name: &str) -> bool {
    name.starts_with('.') || name.starts_with("~$") || name.ends_with(".tmp") || name.ends_with(".part")
}

fn walk(folder: &Path, config: &Config) -> Result<Vec<PathBuf>> {
    folder.read_dir().doing("read the usage folder", folder)?;
    // Our own folders may lie inside it, and bills must not be read back as usage.
    let own: Vec<_> = [&config.bills_dir, &config.state_dir, &config.jobs_dir, &config.path]
        .iter()
        .filter_map(|path| path.metadata().ok())
        .collect();
    let is_own = |path: &Path| {
        path.metadata().is_ok_and(|found| own.iter().any(|own| (own.dev(), own.ino()) == (found.dev(), found.ino())))
    };
    let entries = WalkDir::new(folder).follow_links(true).sort_by_file_name().into_iter();
    let wanted = entries.filter_entry(|entry| {
        entry.depth() == 0 || !(is_ignored(&entry.file_name().to_string_lossy()) || is_own(entry.path()))
    });
    let paths = wanted.filter_map(|entry| match entry {
        Ok(entry) => (!entry.file_type().is_dir()).then(|| entry.into_path()),
        Err(error) if error.loop_ancestor().is_some() => None,
        // Listed, so that reading it reports the cause.
        Err(error) => error
            .path()
            .filter(|path| !path.file_name().is_some_and(|name| is_ignored(&name.to_string_lossy())))
            .map(Path::to_owned),
    });
    Ok(paths.collect())
}

impl UsageFile {
    /// Every file under the usage folder, in order of name.
    pub fn all(config: &Config) -> Result<Vec<Self>> {
        let paths = walk(&config.usage_dir, config)?;
        Ok(Self::under(
            &Vec::from_iter(paths.iter().map(|path| path.strip_prefix(&config.usage_dir).unwrap_or(path).to_owned())),
            config,
        ))
    }

    /// The files with these names within the usage folder.
    pub(crate) fn under(names: &[PathBuf], config: &Config) -> Vec<Self> {
        names
            .iter()
            .map(|name| Self { name: name.to_string_lossy().into(), path: config.usage_dir.join(name), _spool: None })
            .collect()
    }

    /// On Linux it never reaches a disk.
    pub fn in_memory(bytes: &[u8], name: &str) -> Result<Self> {
        #[cfg(target_os = "linux")]
        if let Ok(memory) = rustix::fs::memfd_create("usage", rustix::fs::MemfdFlags::CLOEXEC) {
            let (path, mut file) = (
                PathBuf::from(format!("/proc/self/fd/{}", std::os::fd::AsRawFd::as_raw_fd(&memory))),
                File::from(memory),
            );
            io::Write::write_all(&mut file, bytes).doing("copy", Path::new(name))?;
            if path.exists() {
                return Ok(Self { path, name: name.into(), _spool: Some(Arc::new(file)) });
            }
        }
        Self::spooled(bytes, name)
    }

    /// A pipe can be read only once, so it is copied.
    fn spooled(mut pipe: impl Read, name: &str) -> Result<Self> {
        let mut spool = NamedTempFile::new().doing("create a file in", &std::env::temp_dir())?;
        io::copy(&mut pipe, &mut spool).doing("copy", Path::new(name))?;
        Ok(Self { path: spool.path().to_owned(), name: name.into(), _spool: Some(Arc::new(spool)) })
    }

    /// The files that a command names. A folder stands for the files under it, and `-` for standard input.
    pub fn named(paths: &[PathBuf], config: &Config) -> Result<Vec<Self>> {
        let usage_dir = config.usage_dir.canonicalize().ok();
        let mut files: Vec<Self> = Vec::new();
        for path in paths {
            if path.as_os_str() == "-" {
                files.push(Self::spooled(io::stdin().lock(), "stdin")?);
                continue;
            } else if path.metadata().is_ok_and(|found| found.file_type().is_fifo()) {
                files.push(Self::spooled(File::open(path).doing("open", path)?, &path.to_string_lossy())?);
                continue;
            }
            let metadata =
                path.metadata().map_err(|error| Error::Request(format!("cannot read {}: {error}", path.display())))?;
            for path in if metadata.is_dir() { walk(path, config)? } else { vec![path.clone()] } {
                let full = path.canonicalize().unwrap_or_else(|_| path.clone());
                let name = usage_dir
                    .as_ref()
                    .and_then(|folder| full.strip_prefix(folder).ok())
                    .unwrap_or(&full)
                    .to_string_lossy()
                    .into();
                files.push(Self { path, name, _spool: None });
            }
        }
        let mut seen = std::collections::HashSet::new();
        files.retain(|file| seen.insert(file.name.clone()));
        Ok(files)
    }
}

/// What changes when a file does. The change time catches a copy that keeps its modification time.
pub fn signature(file: &Metadata) -> String {
    format!(
        "{} {} {}.{} {}.{}",
        file.len(),
        file.ino(),
        file.mtime(),
        file.mtime_nsec(),
        file.ctime(),
        file.ctime_nsec()
    )
}

pub fn identity(file: &Metadata) -> String {
    format!("{} {}.{}", file.ino(), file.mtime(), file.mtime_nsec())
}

pub fn was_modified_within(file: &Metadata, period: Duration) -> bool {
    let distance = |time: SystemTime| time.elapsed().unwrap_or_else(|ahead| ahead.duration());
    file.modified().is_ok_and(|time| distance(time) < period)
}
