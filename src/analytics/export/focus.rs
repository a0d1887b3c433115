//! The flow bill in FinOps FOCUS 1.2.

use super::{Column, CsvSheet, Exporter, Kind, Out, Sheet};
use crate::Result;
use crate::base::calendar::{Month, Period, Timestamp};
use crate::base::money::{Amounts, Money, Precise, Usage};
use crate::ingest::number::parse_number;
use crate::query::charges::{FlowRow, Place, parse_tags};
use crate::storage::bills::Tally;

const TEXTS: [&str; 32] = [
    "BillingAccountId",
    "BillingAccountName",
    "SubAccountId",
    "SubAccountName",
    "BillingCurrency",
    "BillingPeriodStart",
    "BillingPeriodEnd",
    "ChargePeriodStart",
    "ChargePeriodEnd",
    "ChargeCategory",
    "ChargeClass",
    "ChargeFrequency",
    "ChargeDescription",
    "InvoiceIssuerName",
    "ProviderName",
    "PublisherName",
    "InvoiceId",
    "ServiceCategory",
    "ServiceSubcategory",
    "ServiceName",
    "SkuId",
    "SkuPriceId",
    "ResourceId",
    "ResourceName",
    "RegionId",
    "RegionName",
    "Tags",
    "PricingUnit",
    "ConsumedUnit",
    "x_Project",
    "x_BillingMode",
    "x_ChargeType",
];
const NUMBERS: [&str; 9] = [
    "PricingQuantity",
    "ConsumedQuantity",
    "ListUnitPrice",
    "ContractedUnitPrice",
    "ListCost",
    "ContractedCost",
    "BilledCost",
    "EffectiveCost",
    "x_RoundOff",
];

fn utc(time: Timestamp) -> String {
    let time = chrono::DateTime::from_timestamp(time, 0).unwrap_or_default().naive_utc();
    format!("{}T{}Z", time.date(), time.time())
}

/// With a point, so that no reader takes its column for integers.
fn decimal(number: impl ToString) -> String {
    let text = number.to_string();
    if text.contains('.') { text } else { text + ".0" }
}

/// In the price's unit. An order's line does not show its months, so they follow from its price.
fn pricing_quantity(row: &FlowRow) -> String {
    let number = |text: &str| parse_number(text, Some).ok();
    if let Some(quantity) = number(row.quantity)
        && let Ok(seconds) = row.seconds.parse::<i64>()
    {
        return decimal(Usage::of(quantity.size, if quantity.is_negative { -seconds } else { seconds }));
    }
    let price_units = number(row.unit_price).map_or(0, |price| price.size.units());
    if row.mode == "prepaid" && price_units > 0 {
        let one = Money::from_units(10_i128.pow(18));
        return decimal(row.amounts.list_price.share(one, Money::from_units(price_units as i128)).brief(0));
    }
    decimal(row.quantity)
}

/// The unit price, less the line's share of discount, to 10 places.
fn contracted_price(&FlowRow { unit_price, amounts: Amounts { list_price, discount, .. }, .. }: &FlowRow) -> String {
    if discount == Money::ZERO {
        return decimal(unit_price);
    }
    let Ok(price) = parse_number(unit_price, Some) else { return decimal(unit_price) };
    let units = Money::from_units(price.size.units() as i128).share(list_price - discount, list_price).units();
    let step = Precise::step(10);
    Precise::from_units((units + step.units() / 2) / step.units() * step.units()).brief(1)
}

/// What FOCUS says of a row beyond its flow line.
struct Valued {
    /// It alters an earlier billing month.
    is_correction: bool,
    /// Its amortized cost.
    effective: Money,
}

impl Exporter<'_> {
    pub(super) fn focus(&self, out: &mut Out) -> Result<Tally> {
        let columns =
            [TEXTS.map(Column::text).as_slice(), &NUMBERS.map(|name| Column::new(name, Kind::Number))].concat();
        let mut sheet = CsvSheet::new(out, &columns)?;
        let zone = self.states.config.zone;
        self.each(|state, month| {
            let labels = state.labels(month)?;
            let mut corrected = foldhash::HashSet::default();
            for (_, entry) in state.store.orders_around(month, month.period(zone))? {
                if entry.billing_month == month && entry.line.time < month.period(zone).start {
                    corrected.insert((entry.line.account, entry.line.resource, entry.line.period.start));
                }
            }
            let mut tally = self.flow_lines(state, month, |_, row| {
                let is_order = row.mode == "prepaid";
                let start = row.period.start;
                let is_correction = if is_order {
                    corrected.contains(&(row.account.to_owned(), row.resource.to_owned(), start))
                } else {
                    row.period.end <= month.period(zone).start
                };
                let is_volume = !is_order && row.seconds.is_empty();
                let effective = if is_order { Money::ZERO } else { row.amounts.payable };
                let volume = if is_volume { Some(row.product) } else { None };
                let place = labels.of_line(row.account, row.resource, volume, row.period);
                self.focus_row(month, &row, &place, Valued { is_correction, effective }, &mut sheet)
            })?;
            let days = state.amortized_orders(month, &labels)?.only(|subject| self.request.wants(&subject.account));
            for day in &days.rows {
                let subject = &days.subjects[day.subject as usize];
                let row = FlowRow {
                    account: &subject.account,
                    service: &subject.rate.service,
                    product: &subject.rate.product,
                    mode: "prepaid",
                    charge: "amortization",
                    resource: &subject.resource,
                    name: &subject.name,
                    period: zone.day_of(day.time),
                    seconds: "",
                    quantity: "1",
                    unit_price: "0",
                    usage_unit: "day",
                    amounts: Amounts::default(),
                };
                self.focus_row(
                    month,
                    &row,
                    &subject.place,
                    Valued { is_correction: false, effective: day.amounts.payable },
                    &mut sheet,
                )?;
                tally.add(row.amounts);
            }
            Ok(tally)
        })
    }

    fn focus_row(
        &self,
        month: Month,
        row: &FlowRow,
        place: &Place,
        Valued { is_correction, effective }: Valued,
        sheet: &mut dyn Sheet,
    ) -> Result<()> {
        let config = self.states.config;
        let Period { start, end } = row.period;
        let billed = month.period(config.zone);
        let settings = &config.exporting;
        let times = [billed.start, billed.end, start, end.max(start + 1)].map(utc);
        let (category, frequency) = match (row.mode, row.charge) {
            (_, "amortization") => ("Usage", "Recurring"),
            ("prepaid", _) => ("Purchase", "One-Time"),
            _ if row.product.is_empty() => ("Adjustment", "One-Time"),
            _ => ("Usage", "Usage-Based"),
        };
        let is_priced = category != "Adjustment";
        let priced = |text: String| if is_priced { text } else { String::new() };
        let service =
            [row.service, row.product, "Round-off"].into_iter().find(|name| !name.is_empty()).unwrap_or_default();
        let kind = settings.category(service);
        let tags =
            serde_json::Map::from_iter(parse_tags(&place.tags).into_iter().map(|(key, value)| (key, value.into())));
        let tags = if tags.is_empty() { String::new() } else { serde_json::Value::from(tags).to_string() };
        let unit = match row.usage_unit {
            "hour" | "month" | "day" | "unit" | "resource" => {
                format!("{}{}s", row.usage_unit[..1].to_uppercase(), &row.usage_unit[1..])
            }
            unit => unit.replace("-hour", "-Hours").replace("-month", "-Months"),
        };
        let Amounts { list_price, discount, payable } = row.amounts;
        let quantity = pricing_quantity(row);
        let costs =
            [list_price, list_price - discount, payable, effective, row.amounts.round_off()].map(|cost| cost.brief(2));
        sheet.row(&[
            row.account,
            row.account,
            row.account,
            row.account,
            &config.currency.code,
            &times[0],
            &times[1],
            &times[2],
            &times[3],
            category,
            if is_correction { "Correction" } else { "" },
            frequency,
            format!("{} {}", row.product, row.charge).trim_start(),
            &settings.provider,
            &settings.provider,
            &settings.provider,
            &format!("{}-{month}", row.account),
            kind,
            &format!("Other ({kind})"),
            service,
            row.product,
            &priced(format!("{}@{}", row.product, row.unit_price)),
            row.resource,
            row.name,
            &place.region,
            &place.region,
            &tags,
            &priced(unit.clone()),
            if category == "Usage" { &unit } else { "" },
            &place.project,
            row.mode,
            row.charge,
            &priced(quantity.clone()),
            if category == "Usage" { &quantity } else { "" },
            &priced(decimal(row.unit_price)),
            &priced(contracted_price(row)),
            &costs[0],
            &costs[1],
            &costs[2],
            &costs[3],
            &costs[4],
        ])
    }
}
