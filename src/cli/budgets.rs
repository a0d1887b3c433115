use clap::Args;

use super::{Ending, Session, print};
use crate::Result;
use crate::analytics::costs::Analyst;

#[derive(Args)]
pub struct Budgets {
    /// Also raise a notice of where each budget stands
    #[arg(long)]
    send: bool,
    /// Raise no notice
    #[arg(long, conflicts_with = "send")]
    dry_run: bool,
}

impl Budgets {
    pub(super) fn run(self, session: &Session) -> Result<Ending> {
        let (config, now) = (&session.config, session.options.now);
        let analyst = Analyst::open(config, None)?;
        let (budgets, mut notices) = analyst.watch_budgets(now)?;
        notices.extend(budgets.iter().filter(|_| self.send).map(|own| own.report(config.zone.format(now))));
        super::raise(&analyst, if self.dry_run { &[] } else { &notices })?;
        let is_billed = !analyst.states.billed_months()?.is_empty();
        let unmatched = budgets.iter().filter(|own| own.matches_nothing && is_billed);
        print::warnings(&Vec::from_iter(
            unmatched.map(|own| format!("no recent cost is in the scope of the budget `{}`", own.name)),
        ));
        print::result(session.json, &serde_json::json!({"budgets": budgets}), || {
            let Some(first) = budgets.first() else { return vec!["The config has no `budgets`.".to_owned()] };
            let mut rows = vec![
                ["Budget", "Since", "Standing", "Unit", "Limit", "Actual", "", "Forecast", ""]
                    .map(str::to_owned)
                    .to_vec(),
            ];
            rows.extend(budgets.iter().map(|own| {
                let [actual, forecast] =
                    [own.actual_percent, own.forecast_percent].map(|percent| format!("{percent}%"));
                [
                    &own.name,
                    &own.start[..10],
                    own.standing,
                    &own.unit,
                    &own.budget,
                    &own.actual,
                    &actual,
                    &own.forecast,
                    &forecast,
                ]
                .map(str::to_owned)
                .to_vec()
            }));
            let end = match is_billed {
                true => format!("Usage is settled through {}.", first.as_of),
                false => "Nothing has been billed yet.".to_owned(),
            };
            [print::table(&rows, 4), vec![end]].concat()
        })?;
        Ok(Ending::Done)
    }
}
