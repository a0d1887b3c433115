//! The settings for running unattended: who gets notices, and where metrics go.

use std::collections::BTreeSet;
use std::net::{Ipv4Addr, SocketAddr};
use std::path::{Path, PathBuf};
use std::time::Duration;

use lettre::message::Mailbox;

use super::yaml::{Checked, Fields, Node};
use crate::base::calendar::HOUR_SECONDS;
use crate::base::notice::NoticeKind;

/// Its secrets are named by their environment variables, and never held here.
#[derive(Clone, Debug)]
pub(crate) struct Receiver {
    /// `webhook`, `webhook-2`, `email`, `email-to-2`. Waiting notices are kept under it.
    pub name: String,
    /// Empty for all.
    pub kinds: Vec<NoticeKind>,
    pub timeout: Duration,
    pub channel: Channel,
}

#[derive(Clone, Debug)]
pub(crate) enum Channel {
    Webhook(Webhook),
    Email(Email),
    /// The accounts' own contacts, through this server. Each address has a queue of its own.
    Contacts(Email),
}

#[derive(Clone, Debug)]
pub(crate) struct Webhook {
    pub address: Address,
    pub secret_env: String,
}

#[derive(Clone, Debug)]
pub(crate) enum Address {
    Url(String),
    /// For a URL that holds a token.
    Env(String),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Security {
    StartTls,
    Tls,
    None,
}

#[derive(Clone, Debug)]
pub(crate) struct Email {
    pub host: String,
    pub port: u16,
    pub security: Security,
    pub from: Mailbox,
    pub to: Mailbox,
    /// The user name, and the variable that holds the password.
    pub login: Option<(String, String)>,
}

#[derive(Clone, Debug)]
pub(crate) struct Operations {
    pub receivers: Vec<Receiver>,
    /// 0 turns the notice off.
    pub usage_stopped_seconds: i64,
    pub behind_seconds: i64,
    /// An unterminated last line of a file modified more recently than this waits for the next scheduled run.
    pub quiet_seconds: i64,
    pub listen: Option<SocketAddr>,
    pub metrics_file: Option<PathBuf>,
}

impl Operations {
    /// A warning for each secret that the environment lacks.
    pub fn missing_secrets(&self) -> Vec<String> {
        let variables = self.receivers.iter().flat_map(|receiver| match &receiver.channel {
            Channel::Webhook(Webhook { address: Address::Env(url), secret_env }) => vec![url, secret_env],
            Channel::Webhook(webhook) => vec![&webhook.secret_env],
            Channel::Email(email) | Channel::Contacts(email) => {
                email.login.iter().map(|(_, variable)| variable).collect()
            }
        });
        let missing = BTreeSet::from_iter(
            variables.filter(|variable| std::env::var_os(variable).is_none_or(|value| value.is_empty())),
        );
        missing
            .iter()
            .map(|variable| format!("the environment variable {variable} is not set, so notices cannot be sent"))
            .collect()
    }

    /// The first of them.
    pub(super) fn mail_server(&self) -> Option<(&Receiver, &Email)> {
        self.receivers.iter().find_map(|receiver| match &receiver.channel {
            Channel::Email(email) => Some((receiver, email)),
            _ => None,
        })
    }

    pub(super) fn add_contacts(&mut self) {
        let contacts = self.mail_server().map(|(&Receiver { timeout, .. }, email)| Receiver {
            name: "contacts".to_owned(),
            kinds: Vec::new(),
            timeout,
            channel: Channel::Contacts(email.clone()),
        });
        self.receivers.extend(contacts);
    }

    pub(super) fn read(config: &Fields, folder: &Path) -> Checked<Self> {
        let mut operations = Self {
            receivers: Vec::new(),
            usage_stopped_seconds: 6 * HOUR_SECONDS,
            behind_seconds: 3 * HOUR_SECONDS,
            quiet_seconds: config.optional("quiet_period", Node::duration_seconds)?.unwrap_or(300),
            listen: None,
            metrics_file: None,
        };
        if let Some(node) = config.section("notices") {
            let fields = node.fields(&["webhook", "email", "usage_stopped_after", "behind_after"])?;
            for (key, seconds) in [
                ("usage_stopped_after", &mut operations.usage_stopped_seconds),
                ("behind_after", &mut operations.behind_seconds),
            ] {
                *seconds = fields.optional(key, Node::duration_seconds)?.unwrap_or(*seconds);
            }
            for key in ["webhook", "email"] {
                for (number, node) in (1..).zip(fields.section(key).map_or(&[][..], Node::one_or_many)) {
                    operations.receivers.extend(read_receivers(key, number, node)?);
                }
            }
        }
        if let Some(node) = config.section("metrics") {
            let fields = node.fields(&["listen", "file"])?;
            operations.listen = fields.optional("listen", read_listen)?;
            operations.metrics_file = fields.optional("file", Node::name)?.map(|name| folder.join(name));
        }
        Ok(operations)
    }
}

/// Each email address is a receiver of its own, so that a bad one holds up no other.
fn read_receivers(key: &str, number: u32, node: &Node) -> Checked<Vec<Receiver>> {
    let own: &[&str] = match key {
        "webhook" => &["url", "url_env", "secret_env"],
        _ => &["host", "port", "security", "from", "to", "username", "password_env"],
    };
    let fields = node.fields(&[own, &["kinds", "timeout"]].concat())?;
    let kinds = fields.get("kinds").map_or(&[][..], Node::one_or_many);
    let timeout_seconds = fields.optional("timeout", Node::duration_seconds)?.unwrap_or(10).clamp(1, 600);
    let kinds: Vec<_> = kinds.iter().map(|kind| kind.choice(&NoticeKind::ALL)).collect::<Checked<_>>()?;
    let name = if number == 1 { key.to_owned() } else { format!("{key}-{number}") };
    let channels = if key == "webhook" { vec![read_webhook(node, &fields)?] } else { read_emails(node, &fields)? };
    let receiver = |(place, channel)| Receiver {
        name: if place == 1 { name.clone() } else { format!("{name}-to-{place}") },
        kinds: kinds.clone(),
        timeout: Duration::from_secs(timeout_seconds as u64),
        channel,
    };
    Ok((1..).zip(channels).map(receiver).collect())
}

fn read_webhook(node: &Node, fields: &Fields) -> Checked<Channel> {
    let is_url = |url: &String| {
        url.parse::<ureq::http::Uri>().is_ok_and(|url| matches!(url.scheme_str(), Some("http" | "https")))
    };
    let address = match (fields.get("url"), fields.get("url_env")) {
        (Some(url), None) => {
            Address::Url(Some(url.name()?).filter(is_url).ok_or_else(|| url.fault("expected an http or https URL"))?)
        }
        (None, Some(name)) => Address::Env(variable(name)?),
        _ => return Err(node.fault("a webhook needs one of `url` and `url_env`")),
    };
    Ok(Channel::Webhook(Webhook { address, secret_env: variable(fields.required("secret_env")?)? }))
}

fn read_emails(node: &Node, fields: &Fields) -> Checked<Vec<Channel>> {
    let choices =
        [("starttls", (Security::StartTls, 587)), ("tls", (Security::Tls, 465)), ("none", (Security::None, 25))];
    let (security, port) = fields.optional("security", |node| node.choice(&choices))?.unwrap_or(choices[0].1);
    let login = match (fields.optional("username", Node::name)?, fields.optional("password_env", variable)?) {
        (Some(username), Some(password_env)) => Some((username, password_env)),
        (None, None) => None,
        _ => return Err(node.fault("`username` and `password_env` go together")),
    };
    let to = fields.required("to")?;
    if to.one_or_many().is_empty() {
        return Err(to.expected("an email address"));
    }
    let email = |to: &Node| {
        Ok(Channel::Email(Email {
            host: fields.required("host")?.name()?,
            port: fields.optional("port", |node| node.whole_number(1..=65_535))?.unwrap_or(port) as u16,
            security,
            from: mailbox(fields.required("from")?)?,
            to: mailbox(to)?,
            login: login.clone(),
        }))
    };
    to.one_or_many().iter().map(email).collect()
}

pub(super) fn mailbox(node: &Node) -> Checked<Mailbox> {
    node.text()?.parse().map_err(|_| node.expected("an email address"))
}

fn variable(node: &Node) -> Checked<String> {
    let is_name = |name: &String| name.bytes().all(|byte| byte.is_ascii_alphanumeric() || byte == b'_');
    Some(node.name()?).filter(is_name).ok_or_else(|| node.fault("expected the name of an environment variable"))
}

/// A port alone is on loopback.
fn read_listen(node: &Node) -> Checked<SocketAddr> {
    let text = node.text()?;
    let port = text.strip_prefix("localhost").unwrap_or(text).trim_start_matches(':').parse::<u16>();
    let address = port.map(|port| (Ipv4Addr::LOCALHOST, port).into()).or_else(|_| text.parse());
    address.map_err(|_| node.expected("a port, or an address such as 0.0.0.0:9464"))
}
