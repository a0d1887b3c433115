//! Getting files onto the disk, and knowing that they are there.

use std::fs::{self, File};
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use rayon::prelude::*;

use crate::Result;
use crate::base::error::IoContext;

/// Syncs files and folders. Many are done with one sync per file system, which is far quicker; a
/// few are done singly, so as not to wait for other programs' writes.
pub fn sync_all(paths: &[PathBuf]) -> Result<()> {
    // The parent of a relative name is the empty path.
    let paths: Vec<&Path> =
        paths.iter().map(|path| if path.as_os_str().is_empty() { Path::new(".") } else { path }).collect();
    #[cfg(target_os = "linux")]
    if paths.len() > 24 {
        use std::os::unix::fs::MetadataExt;
        let mut synced = std::collections::HashSet::new();
        for path in paths {
            if synced.insert(fs::metadata(path).doing("sync", path)?.dev()) {
                File::open(path).and_then(|file| Ok(rustix::fs::syncfs(file)?)).doing("sync", path)?;
            }
        }
        return Ok(());
    }
    paths.par_iter().try_for_each(|path| File::open(path).and_then(|file| file.sync_all()).doing("sync", path))
}

/// Replaces a small file in one step.
pub fn replace(path: &Path, bytes: &[u8]) -> Result<()> {
    let waiting = path.with_added_extension("tmp");
    path.parent().map(fs::create_dir_all).transpose().doing("create the folder of", path)?;
    let mut file = File::create(&waiting).doing("create", &waiting)?;
    file.write_all(bytes).and_then(|()| file.sync_data()).doing("write", &waiting)?;
    fs::rename(&waiting, path).doing("replace", path)
}

pub fn remove_folder(path: &Path) -> Result<()> {
    unless_missing(fs::remove_dir_all(path)).doing("remove", path)
}

pub fn remove_file(path: &Path) -> Result<()> {
    unless_missing(fs::remove_file(path)).doing("remove", path)
}

fn unless_missing(result: io::Result<()>) -> io::Result<()> {
    result.or_else(|error| {
        if matches!(error.kind(), io::ErrorKind::NotFound | io::ErrorKind::NotADirectory) { Ok(()) } else { Err(error) }
    })
}
