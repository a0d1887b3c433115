use clap::Args;

use super::{Ending, Session, print};
use crate::Result;
use crate::analytics::costs::Analyst;
use crate::base::calendar::Month;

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
        let (currency, analyst) = (&session.config.currency, Analyst::open(&session.config, self.account.as_deref())?);
        analyst.check_account(self.month)?;
        let found = analyst.savings(self.month)?;
        print::warnings(&analyst.caveats(&[self.month])?);
        print::result(session.json, &serde_json::json!({"currency": currency.code, "savings": found}), || {
            let mut rows =
                vec![["Kind", "Account", "Resource", "Product", "Why", &currency.code].map(str::to_owned).to_vec()];
            rows.extend(found.iter().map(|own| {
                let ([advice, _], amount) =
                    (own.kind.advice(currency.places), currency.cut(own.amount).to_text(currency.places));
                [own.kind.name(), &own.account_id, &own.resource_id, &own.product, &advice, &amount]
                    .map(str::to_owned)
                    .to_vec()
            }));
            if found.is_empty() { vec!["Nothing was found.".to_owned()] } else { print::table(&rows, 5) }
        })?;
        Ok(Ending::Done)
    }
}
