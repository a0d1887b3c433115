//! An order, as its rows give it.

use xxhash_rust::xxh3::xxh3_64;

use crate::base::calendar::Timestamp;
use crate::billing::prices::CatalogId;
use crate::billing::usage::{Kind, OrderTerms, Products, Record, Resource};

/// The error says why an order is refused, in words for the customer.
pub type OrderResult<T = ()> = Result<T, String>;

/// The rows of one resource, action and second.
#[derive(Clone)]
pub struct Order<'a> {
    pub account: &'a str,
    pub id: &'a str,
    /// `None` for an automatic renewal, which has no rows.
    pub resource: Option<Resource<'a>>,
    pub time: Timestamp,
    pub kind: Kind,
    /// Of two that conflict, the one that wins comes first.
    pub rows: Vec<&'a Record>,
    pub catalog: CatalogId,
}

impl<'a> Order<'a> {
    /// A row's `record_id`, and the hash by which it counts once.
    /// Only renewals and payments have one, since other orders do no harm when they are repeated.
    pub fn record_id(&self, row: &Record, products: &Products) -> Option<(&'a str, u64)> {
        let id = self.resource?.batch.label(row.label).record_id;
        let counts_once = self.kind == Kind::Renew || self.kind.is_money();
        if !counts_once || id.is_empty() {
            return None;
        }
        let product = if self.kind == Kind::Voucher { products.name(row.product) } else { "" };
        let identity = [self.kind.name(), self.id, product, id].join("\0");
        Some((id, xxh3_64(identity.as_bytes())))
    }

    /// The first name that its rows give the resource.
    pub(super) fn name(&self) -> Option<&str> {
        let batch = self.resource?.batch;
        self.rows.iter().map(|row| batch.label(row.label).name).find(|name| !name.is_empty())
    }
}

/// The terms that an order's rows name. A row may leave them out, but may not name others.
pub(super) fn terms_of(rows: &[&Record]) -> OrderResult<OrderTerms> {
    let mut named = rows.iter().map(|row| OrderTerms::of(row)).filter(|terms| *terms != OrderTerms::default());
    let first = named.next().unwrap_or_default();
    if named.any(|terms| terms != first) {
        return Err("the rows of one order must have the same `months`".into());
    }
    Ok(first)
}
