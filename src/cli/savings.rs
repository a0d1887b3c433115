use clap::Args;

use super::{Ending, Session, print};
use crate::Result;
use crate::analytics::costs::{Analyst, Saving};
use crate::base::calendar::Month;
use crate::base::money::Currency;

#[derive(Args)]
pub struct Savings {
    /// The billing month, e.g. 2023-04
    #[arg(long)]
    month: Month,
    /// Only this account
    #[arg(long, value_name = "ID")]
    account: Option<String>,
}

impl Savings {
    pub(super) fn run(self, session: &Session) -> Result<Ending> {
        let currency = &session.config.currency;
        let analyst = Analyst::open(&session.config, self.account.as_deref())?;
        analyst.check_account(self.month)?;
        let savings = analyst.savings(self.month)?;
        print::warnings(&analyst.caveats(&[self.month])?);
        let report = serde_json::json!({"currency": currency.code, "savings": savings});
        print::result(session.json, &report, || text(&savings, currency))?;
        Ok(Ending::Done)
    }
}

fn text(savings: &[Saving], currency: &Currency) -> Vec<String> {
    if savings.is_empty() {
        return vec!["Nothing was found.".to_owned()];
    }
    let mut rows = vec![print::row(&["Kind", "Account", "Resource", "Product", "Why", &currency.code])];
    for Saving { kind, account_id, resource_id, product, amount } in savings {
        let [english, _] = kind.advice(currency.places);
        let amount = currency.cut(*amount).to_text(currency.places);
        rows.push(print::row(&[kind.name(), account_id, resource_id, product, &english, &amount]));
    }
    print::table(&rows, 5)
}
