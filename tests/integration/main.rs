//! The one integration-test binary: linking polars takes too long for several.

mod accounts;
mod arithmetic;
mod audit;
mod commands;
mod costs;
mod export;
mod faults;
mod fixture;
mod forms;
mod jobs;
mod model;
mod notices;
mod partition;
mod prepaid;
mod properties;
mod real_data;
mod receivers;
mod reconcile;
mod refusals;
mod released;
mod scenarios;
mod server;
mod shards;
mod simulation;
mod structure;
mod support;
