//! Which of an account's usage a pipeline rates.

use std::collections::BTreeSet;

use crate::billing::usage::{Kind, Products, Record, Resource};

#[derive(Clone, Debug, PartialEq)]
pub enum Scopes {
    /// Everything, with no look for rules, since the account has never had one.
    Flat,
    Account,
    /// The running time of some resources, and the volume of some products on any resource.
    Some {
        resources: BTreeSet<String>,
        products: BTreeSet<String>,
    },
}

impl Scopes {
    pub fn has_resource(&self, id: &str) -> bool {
        match self {
            Self::Flat | Self::Account => true,
            Self::Some { resources, .. } => resources.contains(id),
        }
    }

    pub fn has_product(&self, name: &str) -> bool {
        match self {
            Self::Flat | Self::Account => true,
            Self::Some { products, .. } => products.contains(name),
        }
    }

    pub fn has_any_of(&self, resource: Resource, products: &Products) -> bool {
        let has_resource = self.has_resource(resource.id());
        resource.records.iter().any(|record| self.has_record(record, has_resource, products))
    }

    /// `has_resource` is what [`Self::has_resource`] says of the record's resource.
    #[inline]
    pub(super) fn has_record(&self, record: &Record, has_resource: bool, products: &Products) -> bool {
        if record.kind == Kind::Volume { self.has_product(products.name(record.product)) } else { has_resource }
    }
}
