//! A month as one HTML page that needs no network and runs no script.

mod chart;
mod facts;
mod page;

use std::path::Path;

use serde::Serialize;

use crate::Result;
use crate::analytics::costs::Analyst;
use crate::analytics::export::{Language, write_to};
use crate::base::calendar::{Month, Timestamp};
use crate::config::Config;

#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Written {
    pub file: String,
    pub payable: String,
    pub currency: String,
    pub warnings: Vec<String>,
}

/// With an `account`, the page holds nothing of any other.
pub fn write(
    config: &Config,
    month: Month,
    account: Option<&str>,
    language: Language,
    now: Timestamp,
    out: &Path,
) -> Result<Written> {
    let analyst = Analyst::open(config, account)?;
    analyst.check_account(month)?;
    let facts = facts::Facts::gather(&analyst, month, now)?;
    let page = page::Page { config, facts: &facts, month, account, language }.render();
    write_to(out, |out| out.put(page.into_string().as_bytes()))?;
    let payable = analyst.show(facts.amounts.payable);
    let currency = config.currency.code.clone();
    Ok(Written { file: out.display().to_string(), payable, currency, warnings: analyst.caveats(&[month])? })
}
