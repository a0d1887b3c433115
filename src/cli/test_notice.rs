use super::{Ending, Session, print};
use crate::service;
use crate::{Error, Result};

pub(super) fn run(session: &Session) -> Result<Ending> {
    let results = service::send_test_notice(&session.config, session.options.now);
    if results.is_empty() {
        return Err(Error::Config(format!("{}: `notices` names no webhook or email", session.config.path.display())));
    }
    let report = results.iter().map(|(name, fault)| serde_json::json!({"name": name, "fault": fault}));
    print::result(session.json, &serde_json::json!({"receivers": Vec::from_iter(report)}), || {
        results.iter().map(|(name, fault)| format!("{name}: {}", fault.as_deref().unwrap_or("delivered"))).collect()
    })?;
    Ok(if results.iter().any(|(_, fault)| fault.is_some()) { Ending::Code(1) } else { Ending::Done })
}
