//! How to read files that have their own columns.

use std::path::Path;

use encoding_rs::Encoding;
use globset::{GlobBuilder, GlobSet, GlobSetBuilder};
use rust_decimal::Decimal;
use serde::{Deserialize, Serialize};

use super::catalog::Catalog;
use super::product::sample_period;
use super::reconcile::BillSettings;
use super::yaml::{Checked, Fields, Node};
use crate::base::calendar::{DateOrder, Timestamp, Zone};

/// What a column of a usage file can mean.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Field {
    Time,
    Start,
    End,
    Seconds,
    Account,
    Resource,
    Product,
    Quantity,
    Action,
    RecordId,
    Name,
    Region,
    Project,
    Tags,
    Months,
    Amount,
    Expires,
    ExpiryDay,
    InUse,
    Times,
}

impl Field {
    /// In the order of the variants.
    pub const ALL: [(Self, &'static str); 20] = [
        (Self::Time, "time"),
        (Self::Start, "start"),
        (Self::End, "end"),
        (Self::Seconds, "seconds"),
        (Self::Account, "account_id"),
        (Self::Resource, "resource_id"),
        (Self::Product, "product"),
        (Self::Quantity, "quantity"),
        (Self::Action, "action"),
        (Self::RecordId, "record_id"),
        (Self::Name, "resource_name"),
        (Self::Region, "region"),
        (Self::Project, "project"),
        (Self::Tags, "tags"),
        (Self::Months, "months"),
        (Self::Amount, "amount"),
        (Self::Expires, "expires"),
        (Self::ExpiryDay, "expiry_day"),
        (Self::InUse, "in_use"),
        (Self::Times, "times"),
    ];

    pub fn name(self) -> &'static str {
        Self::ALL[self as usize].1
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum DecimalMark {
    Point,
    Comma,
}

/// One of the records that each row of a source gives.
#[derive(Clone, Debug)]
pub struct Meter {
    pub product: String,
    /// A column's name or a number. `None` takes the row's `quantity`.
    pub quantity: Option<String>,
    pub scale: Decimal,
}

#[derive(Clone, Debug, Default)]
pub struct Source {
    patterns: GlobSet,
    pub line: usize,
    pub time_origin: Option<Timestamp>,
    pub zone: Option<Zone>,
    pub columns: Vec<(Field, String)>,
    pub defaults: Vec<(Field, String)>,
    pub skip: Vec<(String, Vec<String>)>,
    pub meters: Vec<Meter>,
    pub is_disjoint: bool,
    pub sample_seconds: Option<u16>,
    pub encoding: Option<&'static Encoding>,
    pub delimiter: Option<u8>,
    pub date_order: Option<DateOrder>,
    pub decimal_mark: Option<DecimalMark>,
    pub sheet: Option<String>,
    /// Set if its files are bills, and not usage.
    pub(crate) bill: Option<BillSettings>,
}

impl Source {
    /// A pattern matches the end of a path, by whole names.
    pub fn matches(&self, path: &Path) -> bool {
        self.patterns.is_match(path)
    }

    /// Changes with the settings that decide what a row means. It is stored, so its form must stay.
    pub(crate) fn fingerprint(&self) -> String {
        let named = |list: &[(Field, String)]| {
            Vec::from_iter(list.iter().map(|(field, text)| format!("{}={text}", field.name())))
        };
        let meters = self.meters.iter().map(|meter| (&meter.product, &meter.quantity, meter.scale.to_string()));
        let (zone, encoding) = (self.zone.map(|zone| zone.to_string()), self.encoding.map(Encoding::name));
        let columns = (named(&self.columns), named(&self.defaults), Vec::from_iter(meters), &self.sheet);
        let settings = serde_json::json!([
            columns,
            self.time_origin,
            zone,
            encoding,
            self.decimal_mark,
            self.date_order,
            self.is_disjoint
        ]);
        format!("{:016x}", xxhash_rust::xxh3::xxh3_64(settings.to_string().as_bytes()))
    }

    /// The settings that say how a file is written, whatever it holds.
    pub(super) const FORM_KEYS: [&'static str; 9] =
        ["files", "time_origin", "timezone", "skip", "encoding", "delimiter", "date_order", "decimal", "sheet"];

    pub(super) fn read_form(node: &Node, fields: &Fields, billing_zone: Zone) -> Checked<Self> {
        let zone = fields.optional("timezone", Node::parsed::<Zone>)?;
        let mut source = Self {
            patterns: read_patterns(fields.required("files")?)?,
            line: node.line,
            time_origin: fields.optional("time_origin", |node| node.time(zone.unwrap_or(billing_zone)))?,
            zone,
            encoding: fields.optional("encoding", |node| {
                let encoding = Encoding::for_label_no_replacement(node.text()?.as_bytes());
                encoding.ok_or_else(|| node.expected("an encoding such as utf-8, gbk, utf-16le or windows-1252"))
            })?,
            delimiter: fields.optional("delimiter", |node| {
                node.choice(&[(",", b','), (";", b';'), ("|", b'|'), ("tab", b'\t')]).or_else(|fault| {
                    // A literal tab is trimmed to nothing.
                    if node.text()?.is_empty() { Ok(b'\t') } else { Err(fault) }
                })
            })?,
            date_order: fields.optional("date_order", |node| {
                node.choice(&[("day-first", DateOrder::DayFirst), ("month-first", DateOrder::MonthFirst)])
            })?,
            decimal_mark: fields.optional("decimal", |node| {
                node.choice(&[("point", DecimalMark::Point), ("comma", DecimalMark::Comma)])
            })?,
            sheet: fields.optional("sheet", Node::name)?,
            ..Self::default()
        };
        for (column, values) in fields.section("skip").map(Node::entries).transpose()?.unwrap_or_default() {
            let values = values.one_or_many().iter().map(|value| value.text_or_empty().map(str::to_owned));
            source.skip.push((column.name()?, values.collect::<Checked<_>>()?));
        }
        Ok(source)
    }

    pub(super) fn of_bills(self, settings: BillSettings) -> Self {
        Self { bill: Some(settings), ..self }
    }

    pub(super) fn read(node: &Node, catalog: &Catalog, billing_zone: Zone) -> Checked<Self> {
        let own_keys = ["columns", "defaults", "meters", "disjoint", "sample_period"];
        let fields = node.fields(&[&Self::FORM_KEYS[..], &own_keys].concat())?;
        let by_field = |key: &str, read: fn(&Node) -> Checked<String>| -> Checked<Vec<(Field, String)>> {
            let Some(node) = fields.section(key) else { return Ok(Vec::new()) };
            let given = node.fields(&Field::ALL.map(|(_, name)| name))?;
            Field::ALL
                .iter()
                .filter_map(|&(field, name)| given.get(name).map(|value| Ok((field, read(value)?))))
                .collect()
        };
        let mut source = Self {
            columns: by_field("columns", Node::name)?,
            defaults: by_field("defaults", |node| node.text_or_empty().map(str::to_owned))?,
            is_disjoint: fields.optional("disjoint", Node::flag)?.unwrap_or(false),
            sample_seconds: fields.optional("sample_period", sample_period)?,
            ..Self::read_form(node, &fields, billing_zone)?
        };
        for node in fields.section("meters").map(Node::list).transpose()?.unwrap_or_default() {
            let meter = read_meter(node, catalog)?;
            if source.meters.iter().any(|other| other.product == meter.product) {
                return Err(
                    node.fault(format!("`{}` has two meters in this source; give each its own product", meter.product))
                );
            }
            source.meters.push(meter);
        }
        Ok(source)
    }
}

fn read_patterns(node: &Node) -> Checked<GlobSet> {
    let mut set = GlobSetBuilder::new();
    for pattern in node.one_or_many() {
        let anywhere = format!("**/{}", pattern.name()?.trim_start_matches("./").trim_start_matches('/'));
        let glob = GlobBuilder::new(&anywhere).literal_separator(true).case_insensitive(true).build();
        set.add(glob.map_err(|error| pattern.fault(format!("not a file pattern: {}", error.kind())))?);
    }
    set.build().map_err(|error| node.fault(format!("not a file pattern: {}", error.kind())))
}

fn read_meter(node: &Node, catalog: &Catalog) -> Checked<Meter> {
    let fields = node.fields(&["product", "quantity", "scale"])?;
    let scale = |node: &Node| {
        Some(node.decimal()?).filter(|scale| *scale > Decimal::ZERO).ok_or_else(|| node.expected("a scale above 0"))
    };
    Ok(Meter {
        product: catalog.known_product(fields.required("product")?)?,
        quantity: fields.optional("quantity", Node::name)?,
        scale: fields.optional("scale", scale)?.unwrap_or(Decimal::ONE),
    })
}
