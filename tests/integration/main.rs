//! The one integration-test binary: linking polars takes too long for several.

mod arithmetic;
mod audit;
mod commands;
mod faults;
mod fixture;
mod model;
mod properties;
mod real_data;
mod scenarios;
mod simulation;
mod support;
