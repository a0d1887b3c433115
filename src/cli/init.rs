use std::fs;
use std::path::PathBuf;

use clap::Args;

use super::{Ending, print};
use crate::base::error::IoContext;
use crate::{Error, Result};

macro_rules! shipped {
    ($($path:literal),*) => { [$(($path, include_str!(concat!("../../", $path)))),*] };
}

const FILES: &[(&str, &str)] = &shipped!(
    "config.yaml",
    "jobs/anomalies.yaml",
    "jobs/budgets.yaml",
    "jobs/export.yaml",
    "jobs/reconcile.yaml",
    "jobs/settle.yaml",
    "jobs/verify.yaml",
    "sample-usage/events.csv",
    "sample-usage/intervals.csv",
    "sample-usage/samples.csv",
    "sample-usage/volumes.csv"
);

#[derive(Args)]
pub struct Init {
    /// Where to write them
    #[arg(default_value = ".")]
    dir: PathBuf,
}

impl Init {
    pub(super) fn run(self, json: bool) -> Result<Ending> {
        if let Some(path) =
            FILES.iter().map(|(path, _)| self.dir.join(path)).find(|path| path.symlink_metadata().is_ok())
        {
            return Err(Error::Request(format!(
                "{} exists already, so nothing was written; choose another folder",
                path.display()
            )));
        }
        for (path, text) in FILES.iter().map(|(path, text)| (self.dir.join(path), text)) {
            if let Some(folder) = path.parent() {
                fs::create_dir_all(folder).doing("write", &path)?;
            }
            fs::write(&path, text).doing("write", &path)?;
        }
        let names: Vec<&str> = FILES.iter().map(|(path, _)| *path).collect();
        print::result(json, &serde_json::json!({"files": names}), || {
            let next =
                if self.dir.as_os_str() == "." { String::new() } else { format!("cd {} && ", self.dir.display()) };
            vec![
                format!("Wrote config.yaml, jobs/ and sample-usage/ in {}", self.dir.display()),
                format!("Next: {next}hourbill settle"),
            ]
        })?;
        Ok(Ending::Done)
    }
}
