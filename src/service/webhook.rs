//! A notice as a signed HTTP POST.

use std::net::IpAddr;
use std::sync::Arc;
use std::time::{Duration, SystemTime};

use hmac::{Hmac, KeyInit, Mac};
use sha2::Sha256;
use ureq::http::Uri;
use ureq::tls::TlsConfig;

use super::dispatch::{Undelivered, secret};
use crate::base::notice::Notice;
use crate::config::operations::{Address, Webhook};

pub fn send(webhook: &Webhook, timeout: Duration, notice: &Notice) -> Result<(), Undelivered> {
    let url: Uri = match &webhook.address {
        Address::Url(url) => url.parse(),
        Address::Env(variable) => secret(variable)?.parse(),
    }
    .map_err(|_| "its URL is not valid".to_owned())?;
    let body = notice.line();
    let timestamp = super::system_time().to_string();
    let key =
        Hmac::<Sha256>::new_from_slice(secret(&webhook.secret_env)?.as_bytes()).map_err(|error| error.to_string())?;
    let signature = hex::encode(key.chain_update(format!("{timestamp}.{body}")).finalize().into_bytes());

    let response = agent(&url, timeout)
        .post(&url)
        .header("Content-Type", "application/json")
        .header("Hourbill-Id", &notice.id)
        .header("Hourbill-Timestamp", &timestamp)
        .header("Hourbill-Signature", format!("sha256={signature}"))
        .send(&body)
        .map_err(|error| match error {
            ureq::Error::Io(_) | ureq::Error::Timeout(_) | ureq::Error::HostNotFound | ureq::Error::Rustls(_) => {
                error.to_string()
            }
            // Some of the others quote the URL, which may hold a token.
            _ => "the request could not be made, or the answer was not HTTP".to_owned(),
        })?;
    if response.status().is_success() {
        return Ok(());
    }
    let retry_after = response.headers().get("Retry-After").and_then(|value| seconds_until(value.to_str().ok()?));
    Err(Undelivered {
        cause: format!("it answered {}", response.status()),
        retry_after_seconds: retry_after.unwrap_or(0),
    })
}

fn agent(url: &Uri, timeout: Duration) -> ureq::Agent {
    let host = url.host().unwrap_or_default().trim_matches(['[', ']']);
    let is_local = host == "localhost" || host.parse::<IpAddr>().is_ok_and(|address| address.is_loopback());
    #[expect(deprecated, reason = "the other provider would add a large C library to every build")]
    let provider = Arc::new(rustls::crypto::ring::default_provider());
    let proxy = if is_local { None } else { ureq::Proxy::try_from_env() };
    ureq::Agent::config_builder()
        .timeout_global(Some(timeout))
        .http_status_as_error(false)
        // A redirect would turn the POST into a GET, whose success says nothing.
        .max_redirects(0)
        .proxy(proxy)
        .user_agent(concat!("hourbill/", env!("CARGO_PKG_VERSION")))
        .tls_config(TlsConfig::builder().unversioned_rustls_crypto_provider(provider).build())
        .build()
        .into()
}

/// `Retry-After` is seconds, or a date.
fn seconds_until(text: &str) -> Option<i64> {
    text.trim().parse().ok().or_else(|| {
        let wait = httpdate::parse_http_date(text).ok()?.duration_since(SystemTime::now()).ok()?;
        i64::try_from(wait.as_secs() + 1).ok()
    })
}
