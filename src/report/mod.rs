//! A month as one HTML page that needs no network and runs no script.

mod chart;
mod facts;
mod page;

use std::path::Path;

use serde::Serialize;

use crate::calendar::{Month, Timestamp};
use crate::config::Config;
use crate::costs::Analyst;
use crate::export::{Language, write_to};
use crate::{Error, Result};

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
    let facts = facts::Facts::gather(&analyst, month, now)?;
    if let Some(id) = account.filter(|_| facts.products.rows.is_empty()) {
        let is_known = analyst.states.each(|state| state.store.has_entries(id))?.contains(&true);
        if !is_known && !config.accounts.listed.contains_key(id) {
            return Err(Error::Refused(format!(
                "the account `{}` has had no charge or payment",
                crate::text::excerpt(id)
            )));
        }
    }
    let page = page::Page { config, facts: &facts, month, account, language }.render();
    write_to(out, |out| out.put(page.into_string().as_bytes()))?;
    let (payable, currency) = (analyst.show(facts.amounts.payable), config.currency.code.clone());
    Ok(Written { file: out.display().to_string(), payable, currency, warnings: analyst.caveats(&[month])? })
}
