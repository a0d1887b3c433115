//! The file that `--out` names.

use std::path::{Path, PathBuf};

use super::{Session, print};
use crate::storage::state::States;
use crate::{Error, Result};

/// Without links and dots, as far as it exists.
fn resolved(path: &Path) -> PathBuf {
    let path = std::path::absolute(path).unwrap_or_default();
    let real = path.ancestors().find_map(|start| Some(start.canonicalize().ok()?.join(path.strip_prefix(start).ok()?)));
    real.unwrap_or(path)
}

impl Session {
    /// `ending` is the one that fits what will be written. `inputs` are further files that must not be lost.
    pub(super) fn check_out(&self, out: &Path, ending: &str, inputs: &[&PathBuf]) -> Result<()> {
        let (config, target) = (&self.config, resolved(out));
        let shards = config.spans_shards().then(|| States::open(config).ok()).flatten();
        let mut kept =
            Vec::from_iter(inputs.iter().copied().filter(|own| own.is_file()).chain([&config.path]).cloned());
        for own in shards.iter().flat_map(|states| &states.all).map(|state| &state.config).chain([config]) {
            kept.extend(["flow", "detail", "rejects", "notices"].map(|name| own.bills_dir.join(name)));
            kept.extend([&own.state_dir, &own.jobs_dir].map(PathBuf::clone));
            // A usage folder that holds the whole project cannot be kept out of.
            kept.extend(
                Some(own.usage_dir.clone()).filter(|usage| !resolved(&config.path).starts_with(resolved(usage))),
            );
        }
        if let Some(own) = kept.iter().find(|own| own.exists() && target.starts_with(resolved(own))) {
            return Err(Error::Request(format!(
                "--out would overwrite or add to {}; choose another place",
                own.display()
            )));
        }
        let given = out.extension().unwrap_or_default().to_ascii_lowercase();
        if ["csv", "xlsx", "parquet", "html"].iter().any(|&own| given == own && own != ending) {
            print::warnings(&[format!("{} gets {ending}, whatever its name says", out.display())]);
        }
        Ok(())
    }
}
