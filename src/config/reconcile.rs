//! How other systems' bills are read and compared.

use std::collections::HashMap;

use super::source::Source;
use super::yaml::{Checked, Fields, Node};
use crate::base::calendar::Zone;
use crate::base::money::Precise;

/// What a column of a bill can mean.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum BillField {
    Month,
    Account,
    Product,
    Resource,
    Mode,
    Start,
    End,
    /// A day, or both ends in one cell.
    Period,
    UtcOffset,
    UnitPrice,
    Usage,
    /// What the usage is multiplied by.
    Duration,
    /// Of that, or else of the usage.
    TimeUnit,
    Seconds,
    ListPrice,
    Discount,
    /// The list price less the discount.
    Contracted,
    Payable,
    Currency,
    Class,
}

impl BillField {
    /// In the order of the variants.
    pub const ALL: [(Self, &'static str); 20] = [
        (Self::Month, "billing_month"),
        (Self::Account, "account_id"),
        (Self::Product, "product"),
        (Self::Resource, "resource_id"),
        (Self::Mode, "billing_mode"),
        (Self::Start, "start"),
        (Self::End, "end"),
        (Self::Period, "period"),
        (Self::UtcOffset, "utc_offset"),
        (Self::UnitPrice, "unit_price"),
        (Self::Usage, "usage"),
        (Self::Duration, "duration"),
        (Self::TimeUnit, "time_unit"),
        (Self::Seconds, "seconds"),
        (Self::ListPrice, "list_price"),
        (Self::Discount, "discount"),
        (Self::Contracted, "discounted_price"),
        (Self::Payable, "payable"),
        (Self::Currency, "currency"),
        (Self::Class, "charge_class"),
    ];
}

/// What makes a source one of bills.
#[derive(Clone, Debug, Default)]
pub struct BillSettings {
    /// An empty name leaves the field unread.
    pub columns: Vec<(BillField, String)>,
    pub currency: Option<String>,
}

#[derive(Clone, Debug, Default)]
pub struct Reconciling {
    pub tolerance: Precise,
    /// From their ids to ours.
    pub accounts: HashMap<String, String>,
    pub products: HashMap<String, String>,
    /// The last is for files that no other matches.
    pub sources: Vec<Source>,
}

impl Reconciling {
    pub(super) fn read(config: &Fields, zone: Zone) -> Checked<Self> {
        let mut settings = Self::default();
        if let Some(node) = config.section("reconcile") {
            let fields = node.fields(&["tolerance", "accounts", "products", "bills"])?;
            let ids = |key: &str| -> Checked<HashMap<String, String>> {
                let entries = fields.section(key).map(Node::entries).transpose()?.unwrap_or_default();
                entries.iter().map(|(theirs, ours)| Ok((theirs.name()?, ours.name()?))).collect()
            };
            (settings.accounts, settings.products) = (ids("accounts")?, ids("products")?);
            settings.tolerance = fields.optional("tolerance", Node::parsed)?.unwrap_or_default();
            let bills = fields.section("bills").map(Node::list).transpose()?.unwrap_or_default();
            settings.sources = bills.iter().map(|node| read_source(node, zone)).collect::<Checked<_>>()?;
        }
        settings.sources.push(Source::default().of_bills(BillSettings::default()));
        Ok(settings)
    }
}

fn read_source(node: &Node, zone: Zone) -> Checked<Source> {
    let fields = node.fields(&[&Source::FORM_KEYS[..], &["columns", "currency"]].concat())?;
    let mut settings = BillSettings::default();
    if let Some(columns) = fields.section("columns") {
        let given = columns.fields(&BillField::ALL.map(|(_, name)| name))?;
        for (field, node) in BillField::ALL.into_iter().filter_map(|(field, name)| Some((field, given.get(name)?))) {
            settings.columns.push((field, node.text_or_empty()?.to_owned()));
        }
    }
    settings.currency = fields.optional("currency", Node::name)?.map(|code| code.to_uppercase());
    Ok(Source::read_form(node, &fields, zone)?.of_bills(settings))
}
