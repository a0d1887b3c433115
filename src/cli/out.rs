//! The file that `--out` names.

use std::path::{Path, PathBuf};

use super::{Session, print};
use crate::config::Config;
use crate::storage::state::States;
use crate::{Error, Result};

/// Without links and dots, as far as it exists.
fn resolved(path: &Path) -> PathBuf {
    let path = std::path::absolute(path).unwrap_or_default();
    let real = path.ancestors().find_map(|start| Some(start.canonicalize().ok()?.join(path.strip_prefix(start).ok()?)));
    real.unwrap_or(path)
}

/// The config and the folders that hourbill reads or keeps, with those of every shard.
fn project_paths(config: &Config) -> Vec<PathBuf> {
    let shards = if config.spans_shards() { States::open(config).ok() } else { None };
    let shard_configs = shards.iter().flat_map(|states| &states.all).map(|state| &state.config);
    let mut paths = vec![config.path.clone()];
    for folders in shard_configs.chain([config]) {
        paths.extend(["flow", "detail", "rejects", "notices"].map(|name| folders.bills_dir.join(name)));
        paths.extend([folders.state_dir.clone(), folders.jobs_dir.clone()]);
        // A usage folder that holds the whole project cannot be kept out of.
        if !resolved(&config.path).starts_with(resolved(&folders.usage_dir)) {
            paths.push(folders.usage_dir.clone());
        }
    }
    paths
}

impl Session {
    /// `ending` is the one that fits what will be written. `inputs` are further files that must not be lost.
    pub(super) fn check_out(&self, out: &Path, ending: &str, inputs: &[&PathBuf]) -> Result<()> {
        let target = resolved(out);
        let mut kept = Vec::from_iter(inputs.iter().copied().filter(|input| input.is_file()).cloned());
        kept.extend(project_paths(&self.config));
        if let Some(path) = kept.iter().find(|path| path.exists() && target.starts_with(resolved(path))) {
            return Err(Error::Request(format!(
                "--out would overwrite or add to {}; choose another place",
                path.display()
            )));
        }
        let given = out.extension().unwrap_or_default().to_ascii_lowercase();
        if ["csv", "xlsx", "parquet", "html"].iter().any(|&known| given == known && known != ending) {
            print::warning(&format!("{} gets {ending}, whatever its name says", out.display()));
        }
        Ok(())
    }
}
