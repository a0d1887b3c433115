use clap::Args;

use super::{Ending, Session, print};
use crate::Result;
use crate::analytics::costs::Analyst;
use crate::base::calendar::Month;

#[derive(Args)]
pub struct Anomalies {
    /// List those of a month, and raise no notice [default: the last three settled days, with notices]
    #[arg(long)]
    month: Option<Month>,
}

impl Anomalies {
    pub(super) fn run(self, session: &Session) -> Result<Ending> {
        let (zone, now, analyst) = (session.config.zone, session.options.now, Analyst::open(&session.config, None)?);
        let found =
            analyst.anomalies(self.month.map_or_else(|| analyst.recent_days(now), |month| Ok(month.period(zone)))?)?;
        print::warnings(&analyst.caveats(self.month.as_slice())?);
        super::raise(
            &analyst,
            &Vec::from_iter(found.iter().filter(|_| self.month.is_none()).map(|own| own.notice(zone.format(now)))),
        )?;
        print::result(session.json, &serde_json::json!({"anomalies": found}), || {
            let mut rows = vec![["Day", "Of", "Changed most", "Cost", "Usual"].map(str::to_owned).to_vec()];
            rows.extend(found.iter().map(|own| {
                let resources =
                    Vec::from_iter(own.resources.iter().take(2).map(|own| own.resource_id.as_str())).join(", ");
                vec![
                    own.day.clone(),
                    format!("{} {}", own.dimension, own.name),
                    resources,
                    own.cost.clone(),
                    own.usual.clone(),
                ]
            }));
            if found.is_empty() { vec!["No day stands out.".to_owned()] } else { print::table(&rows, 3) }
        })?;
        Ok(Ending::Done)
    }
}
