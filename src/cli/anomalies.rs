use clap::Args;

use super::{Ending, Session, print};
use crate::Result;
use crate::analytics::costs::{Analyst, Anomaly};
use crate::base::calendar::Month;

#[derive(Args)]
pub struct Anomalies {
    /// List those of a month, and raise no notice [default: the last three settled days, with notices]
    #[arg(long)]
    month: Option<Month>,
}

impl Anomalies {
    pub(super) fn run(self, session: &Session) -> Result<Ending> {
        let zone = session.config.zone;
        let now = session.options.now;
        let analyst = Analyst::open(&session.config, None)?;
        let window = match self.month {
            Some(month) => month.period(zone),
            None => analyst.recent_days(now)?,
        };
        let anomalies = analyst.anomalies(window)?;
        print::warnings(&analyst.caveats(self.month.as_slice())?);
        if self.month.is_none() {
            let notices = Vec::from_iter(anomalies.iter().map(|anomaly| anomaly.notice(zone.format(now))));
            super::raise(&analyst, &notices)?;
        }
        print::result(session.json, &serde_json::json!({"anomalies": anomalies}), || text(&anomalies))?;
        Ok(Ending::Done)
    }
}

fn text(anomalies: &[Anomaly]) -> Vec<String> {
    if anomalies.is_empty() {
        return vec!["No day stands out.".to_owned()];
    }
    let mut rows = vec![print::row(&["Day", "Of", "Changed most", "Cost", "Usual"])];
    for anomaly in anomalies {
        let subject = format!("{} {}", anomaly.dimension, anomaly.name);
        let resources = Vec::from_iter(anomaly.resources.iter().take(2).map(|resource| resource.resource_id.as_str()));
        rows.push(print::row(&[&anomaly.day, &subject, &resources.join(", "), &anomaly.cost, &anomaly.usual]));
    }
    print::table(&rows, 3)
}
