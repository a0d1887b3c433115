use clap::Args;

use super::{Ending, Session, print};
use crate::Result;
use crate::analytics::costs::{Analyst, BudgetStanding};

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
        let config = &session.config;
        let now = session.options.now;
        let analyst = Analyst::open(config, None)?;
        let (budgets, mut notices) = analyst.watch_budgets(now)?;
        if self.send {
            notices.extend(budgets.iter().map(|budget| budget.report(config.zone.format(now))));
        }
        if !self.dry_run {
            super::raise(&analyst, &notices)?;
        }
        let is_billed = !analyst.states.billed_months()?.is_empty();
        for budget in &budgets {
            if is_billed && budget.matches_nothing {
                print::warning(&format!("no recent cost is in the scope of the budget `{}`", budget.name));
            }
        }
        print::result(session.json, &serde_json::json!({"budgets": budgets}), || text(&budgets, is_billed))?;
        Ok(Ending::Done)
    }
}

fn text(budgets: &[BudgetStanding], is_billed: bool) -> Vec<String> {
    let Some(first) = budgets.first() else { return vec!["The config has no `budgets`.".to_owned()] };
    let mut rows = vec![print::row(&["Budget", "Since", "Standing", "Unit", "Limit", "Actual", "", "Forecast", ""])];
    for budget in budgets {
        rows.push(print::row(&[
            &budget.name,
            &budget.start[..10],
            budget.standing,
            &budget.unit,
            &budget.budget,
            &budget.actual,
            &format!("{}%", budget.actual_percent),
            &budget.forecast,
            &format!("{}%", budget.forecast_percent),
        ]));
    }
    let mut lines = print::table(&rows, 4);
    if is_billed {
        lines.push(format!("Usage is settled through {}.", first.as_of));
    } else {
        lines.push("Nothing has been billed yet.".to_owned());
    }
    lines
}
