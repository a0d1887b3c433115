//! The paths at the root of the crate, and `cli`.

use std::fmt::{Debug, Display};
use std::path::PathBuf;
use std::process::ExitCode;

use hourbill::calendar::{Period, Timestamp};
use hourbill::cli;
use hourbill::config::Config;
use hourbill::money::Amounts;
use hourbill::settlement::Summary;
use hourbill::{Error, Line, Observer, Rating, Result, Silent};

same_type!(Result<u8>, std::result::Result<u8, Error>);
same_type!(Result<u8, String>, std::result::Result<u8, String>);
const _: fn(&Config, &[u8], Timestamp) -> Result<Rating> = hourbill::rate;
const _: fn() -> ExitCode = cli::main;

const _: fn(String) -> Error = Error::Config;
const _: fn(String) -> Error = Error::Request;
const _: fn(PathBuf) -> Error = Error::Locked;
is_built_from!(Error::Io { action: &'static str, path: PathBuf, source: std::io::Error });
is_built_from!(Error::Damaged { path: PathBuf, cause: String });
const _: fn(rusqlite::Error) -> Error = Error::Database;
const _: fn(String) -> Error = Error::Refused;
implements!(Error: Debug, Display, std::error::Error, From<rusqlite::Error>, Send, Sync);
const _: fn(&Error) -> u8 = Error::exit_code;

has_fields!(Line {
    account_id: String,
    resource_id: String,
    service: String,
    product: String,
    billing_mode: String,
    charge_type: String,
    period: Period,
    quantity: String,
    unit_price: String,
    amounts: Amounts,
});
implements!(Line: Clone, Debug, Eq, PartialEq, Send, Sync);

const _: fn(&Silent, &str, u64) = <Silent as Observer>::begin;
const _: fn(&Silent, u64) = <Silent as Observer>::advance;
const _: fn(&Silent, &str) = <Silent as Observer>::warn;
const _: fn(&Silent, &'static str) -> std::io::Result<()> = <Silent as Observer>::step;

has_fields!(Rating { lines: Vec<Line>, summary: Summary });
implements!(Rating: Clone, Debug, Send, Sync);

const _: Silent = Silent;
implements!(Silent: Observer, Send, Sync);
