//! Every public path of the library as version 0.1.0 released it.
//!
//! A program that was written against that version must go on compiling. Most of this folder is therefore checked by
//! the compiler: a lost path, or a changed type or signature, fails the build. Add to it, and never edit it to fit.

// The signatures are spelled out as they were released.
#![allow(clippy::type_complexity)]

/// A program can read these fields, though it cannot build the struct.
macro_rules! has_fields {
    ($name:ident { $($field:ident: $type:ty),+ $(,)? }) => {
        $(const _: fn($name) -> $type = |value| value.$field;)+
    };
}

/// A program can build this struct or variant, so it may not gain a field either.
macro_rules! is_built_from {
    ($name:ident $(:: $variant:ident)? { $($field:ident: $type:ty),+ $(,)? }) => {
        const _: fn(($($type,)+)) -> $name = |($($field,)+)| $name $(:: $variant)? { $($field),+ };
    };
}

/// The enum is `non_exhaustive`, so it may gain variants.
macro_rules! has_variants {
    ($name:ident { $($variant:ident),+ $(,)? }) => {
        const _: fn() = || {
            $(let _: $name = $name::$variant;)+
        };
    };
}

/// A program can match this enum without a wildcard, so it may not gain a variant.
macro_rules! has_only_variants {
    ($name:ident { $($variant:ident $(($payload:pat))?),+ $(,)? }) => {
        const _: fn($name) = |value| match value {
            $($name::$variant $(($payload))? => {})+
        };
    };
}

macro_rules! implements {
    ($type:ty: $($bound:path),+) => {
        const _: () = {
            const fn check<T: $($bound +)+>() {}
            check::<$type>();
        };
    };
}

macro_rules! same_type {
    ($alias:ty, $type:ty) => {
        const _: fn($alias) -> $type = |value| value;
    };
}

mod audit;
mod calendar;
mod config;
mod costs;
mod export;
mod money;
mod notice;
mod quote;
mod reconcile;
mod root;
mod schedule;
mod settlement;
mod shards;
mod values;
