//! A notice by SMTP.

use std::time::Duration;

use lettre::message::header::ContentType;
use lettre::transport::smtp::authentication::Credentials;
use lettre::{Message, SmtpTransport, Transport};

use super::dispatch::secret;
use crate::base::notice::Notice;
use crate::base::text::excerpt;
use crate::config::operations::{Email, Security};

pub fn send(email: &Email, timeout: Duration, notice: &Notice) -> Result<(), String> {
    let headline = excerpt(notice.message.lines().next().unwrap_or_default());
    let message = Message::builder()
        .to(email.to.clone())
        .from(email.from.clone())
        .message_id(Some(format!("<{}@{}>", notice.id, email.from.email.domain())))
        .subject(format!("[hourbill] {headline}"))
        .header(ContentType::TEXT_PLAIN)
        .body(format!("{}\n\nKind: {}\nTime: {}\nId: {}\n", notice.message, notice.kind.name(), notice.time, notice.id))
        .map_err(|error| error.to_string())?;

    let transport = match email.security {
        Security::StartTls => SmtpTransport::starttls_relay(&email.host),
        Security::Tls => SmtpTransport::relay(&email.host),
        Security::None => Ok(SmtpTransport::builder_dangerous(&email.host)),
    };
    let mut transport = transport.map_err(|error| error.to_string())?.port(email.port).timeout(Some(timeout));
    if let Some((username, variable)) = &email.login {
        transport = transport.credentials(Credentials::new(username.clone(), secret(variable)?));
    }
    let Err(error) = transport.build().send(&message) else { return Ok(()) };
    if email.login.is_some() {
        // A server may quote what it was sent, so after a login only its code is repeated.
        if let Some(code) = error.status() {
            return Err(format!("the server answered {code}"));
        }
        if error.is_response() {
            return Err("the server's answer was not SMTP".to_owned());
        }
    }
    Err(error.to_string())
}
