//! A state that is new, or older than the bills, would publish them a second time.

use std::collections::{BTreeSet, HashSet};
use std::path::Path;

use crate::base::calendar::Month;
use crate::storage::bills::Published;
use crate::storage::state::Store;
use crate::{Error, Result};

/// Refuses if a month about to be published, or one that a later run would have written to, holds a bill
/// that this state did not write. `since` is the first month that was open at the last run.
pub fn check_bills_are_ours(store: &Store, bills_dir: &Path, files: &[Published], since: Option<Month>) -> Result<()> {
    let folders = bills_dir.join("flow").read_dir().into_iter().flatten().flatten();
    let later =
        folders.filter_map(|folder| folder.file_name().to_str()?.parse().ok()).filter(|&month| Some(month) >= since);
    for month in files.iter().filter_map(|file| file.kind.billing_month()).chain(later).collect::<BTreeSet<_>>() {
        let known: HashSet<String> = store.published_paths(month)?.into_iter().collect();
        let names = bills_dir
            .join(format!("flow/{month}"))
            .read_dir()
            .into_iter()
            .flatten()
            .flatten()
            .filter_map(|entry| entry.file_name().into_string().ok());
        let flow = names.filter(|name| is_named_like_a_bill(name)).map(|name| format!("flow/{month}/{name}"));
        let detail = Some(format!("detail/{month}.csv")).filter(|path| bills_dir.join(path).exists());
        if let Some(stranger) = flow.chain(detail).find(|path| !known.contains(path)) {
            return Err(Error::Refused(format!(
                "{} was not published from this state, so going on could bill twice. Restore the state that goes with \
                 these bills. If that is an older backup, first set aside what it lacks with `hourbill verify --repair`",
                bills_dir.join(stranger).display()
            )));
        }
    }
    Ok(())
}

fn is_named_like_a_bill(name: &str) -> bool {
    let pattern: String =
        name.chars().map(|character| if character.is_ascii_digit() { '0' } else { character }).collect();
    [
        "0000-00-00T0000+0000.csv",
        "0000-00-00T0000-0000.csv",
        "corrections-0000-00-run000000.csv",
        "orders-run000000.csv",
    ]
    .contains(&pattern.as_str())
}
