use std::path::PathBuf;

use clap::Args;

use super::unattended::check_command;
use super::{Ending, Session, print};
use crate::Result;
use crate::base::text::counted;
use crate::config::Job;
use crate::settlement::{self, Summary};

#[derive(Args)]
pub struct Check {
    /// Usage files or folders [default: the usage folder]
    #[arg(value_name = "FILE")]
    files: Vec<PathBuf>,
}

impl Check {
    pub(super) fn run(self, session: &Session) -> Result<Ending> {
        let config = &session.config;
        let jobs = Job::load_all(config, check_command)?.into_iter().map(|(_, job)| job).collect::<Result<Vec<_>>>()?;
        let mut summary: Summary = settlement::check(config, &self.files, &session.options, &session.progress)?;
        summary.warnings.extend(config.operations.missing_secrets());
        session.progress.clear();
        print::problems(&summary);
        let report = serde_json::json!({
            "config": config.path.display().to_string(),
            "products": config.catalog.products.len(),
            "jobs": jobs.len(),
            "files_read": summary.files_read,
            "rows": summary.counts.rows,
            "records": summary.counts.records,
            "duplicates": summary.counts.duplicates,
            "skipped": summary.counts.skipped,
            "rejected": summary.counts.rejected,
            "rejects": summary.rejects,
            "warnings": summary.warnings,
        });
        print::result(session.json, &report, || {
            let products = counted(config.catalog.products.len() as u64, "product");
            let jobs = counted(jobs.len() as u64, "job");
            vec![format!("Config:  {} is valid: {products}, {jobs}", config.path.display()), print::rows_line(&summary)]
        })?;
        Ok(Ending::unless(summary.counts.rejected > 0))
    }
}
