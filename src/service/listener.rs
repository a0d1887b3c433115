//! Metrics and health over HTTP.

use std::net::SocketAddr;
use std::sync::Arc;

use tiny_http::{Header, Response, Server};

use super::setup::{Setup, SharedSetup};
use super::{Launcher, metrics};
use crate::base::calendar::Timestamp;
use crate::{Error, Result};

/// It answers until it is dropped.
pub struct Listener {
    server: Arc<Server>,
}

impl Listener {
    pub fn start(address: SocketAddr, setup: SharedSetup, launcher: Launcher) -> Result<Self> {
        let server =
            Server::http(address).map_err(|error| Error::Refused(format!("cannot listen on {address}: {error}")))?;
        tracing::info!(address = %server.server_addr(), "listening");
        let server = Arc::new(server);
        let listener = Self { server: Arc::clone(&server) };
        std::thread::spawn(move || {
            for request in server.incoming_requests() {
                let path = request.url().split('?').next().unwrap_or_default();
                let (status, text) = answer(path, &setup.get(), launcher.now()).unwrap_or_else(|error| {
                    tracing::error!("{error}");
                    (503, "The state cannot be read; see the log.\n".to_owned())
                });
                let mut response = Response::from_data(text).with_status_code(status);
                if let Ok(header) = Header::from_bytes("Content-Type", "text/plain; version=0.0.4; charset=utf-8") {
                    response.add_header(header);
                }
                // A client that has gone needs no answer.
                let _ = request.respond(response);
            }
        });
        Ok(listener)
    }
}

impl Drop for Listener {
    fn drop(&mut self) {
        self.server.unblock();
    }
}

fn answer(path: &str, Setup { config, jobs, faults }: &Setup, now: Timestamp) -> Result<(u16, String)> {
    Ok(match path {
        "/metrics" => (200, metrics::render(config, jobs, now)?),
        "/health" | "/healthz" => {
            let mut ailments = metrics::ailments(config, jobs, now)?;
            if !faults.is_empty() {
                ailments.push("The config or a job is broken; see the log.".to_owned());
            }
            if ailments.is_empty() { (200, "ok\n".to_owned()) } else { (503, ailments.join("\n") + "\n") }
        }
        "/livez" => (200, "ok\n".to_owned()),
        _ => (404, "Try /metrics, /health or /livez.\n".to_owned()),
    })
}
