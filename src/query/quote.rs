//! The price of an order, without placing it. It is read and judged exactly as a real one is.

use std::collections::{BTreeMap, BTreeSet};

use serde::Serialize;

use crate::base::calendar::{Period, Timestamp};
use crate::base::money::{Amounts, Percent, UnitPrice};
use crate::billing::accounts::Rater;
use crate::billing::ledger::Watermarks;
use crate::billing::lines::ChargeType;
use crate::billing::metering::BillingSnapshot;
use crate::billing::subscriptions::SHORTFALL;
use crate::billing::usage::{Batch, FileId, group};
use crate::config::{Config, DatedPrice, Product};
use crate::ingest::{Context, Dialect, read_rows};
use crate::query::archive::{Archive, Origin};
use crate::query::audit::ExplainedOrder;
use crate::settlement::Totals;
use crate::storage::state::{Store, Wanted};
use crate::{Error, Result, Silent};

/// The columns of an order. What is `None` or empty is left empty.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Draft {
    pub time: Timestamp,
    /// `purchase`, `renew`, `change`, `unsubscribe` or `voucher`.
    pub action: String,
    /// Each a product and a quantity.
    pub items: Vec<[String; 2]>,
    pub months: Option<u16>,
    pub expiry_day: Option<u8>,
    pub in_use: Option<u64>,
    pub amount: String,
}

#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Request {
    pub order: Draft,
    pub account: Option<String>,
    pub resource: Option<String>,
    /// Orders to suppose, in place of the account's real ones.
    pub supposed: Vec<Draft>,
    /// Products that are in no catalog, by name and monthly price.
    pub prices: Vec<(String, UnitPrice)>,
    /// Each replaces that of every prepaid product.
    pub policy: Option<String>,
    pub term_discounts: BTreeMap<u32, Percent>,
}

#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Quote {
    /// Why the order would be refused, if it would. One that only lacks the money still has its lines.
    pub refused: Option<String>,
    pub lines: Vec<ExplainedOrder>,
    #[serde(flatten)]
    pub totals: Totals,
    pub currency: String,
}

/// It changes nothing, and works while a run is going on.
pub fn quote(config: &Config, request: &Request) -> Result<Quote> {
    let (mut config, is_real) =
        (with_terms(config, request)?, request.supposed.is_empty() && request.prices.is_empty());
    if !is_real {
        (config.accounts, config.shard) = (config.accounts.without_balances(), None);
    }
    request.account.iter().try_for_each(|account| config.check_holds(account))?;
    let store = if is_real { Store::read(&config)? } else { Store::empty()? };
    price(&config, &store, request).map_err(|error| store.explain(error))
}

fn with_terms(config: &Config, request: &Request) -> Result<Config> {
    let mut config = Config { sources: Vec::new(), ..config.clone() };
    for (name, price) in &request.prices {
        let product = Product::prepaid(name, DatedPrice::always(*price), config.policies.usual());
        config.catalog.products.insert(name.clone(), product);
    }
    let policy = request.policy.as_ref().map(|name| config.policies.get(name)).transpose().map_err(Error::Request)?;
    for prepaid in config.catalog.products.values_mut().filter_map(|product| product.prepaid.as_mut()) {
        policy.iter().for_each(|policy| prepaid.policy = policy.clone());
        if !request.term_discounts.is_empty() {
            prepaid.term_discounts = request.term_discounts.clone();
        }
    }
    Ok(config)
}

fn account_of(request: &Request, store: &Store) -> Result<String> {
    let orders = store.orders_of_resource(request.resource.as_deref().unwrap_or_default())?;
    let mut owners = BTreeSet::from_iter(orders.into_iter().map(|(_, entry)| entry.line.account));
    match (&request.account, owners.len()) {
        (Some(account), _) => Ok(account.clone()),
        (None, 0 | 1) => Ok(owners.pop_first().unwrap_or("default".into())),
        (None, _) => {
            Err(Error::Request("several accounts have a resource of that id; choose one with --account".into()))
        }
    }
}

fn price(config: &Config, store: &Store, request: &Request) -> Result<Quote> {
    let archive = Archive::new(config, store)?;
    let Archive { prices, last_run: last, .. } = &archive;
    let time = request.order.time;
    let through = config.zone.hour_of(time).start;
    let account = account_of(request, store)?;
    let resource = request.resource.as_deref().unwrap_or("the resource");
    let mut start = archive.start_of(&account, through, Origin::Checkpoint)?;
    start.checkpoint.ledger.standing = store.latest_checkpoint(&account)?.ledger()?.standing;
    let mut catalogs = store.order_catalogs(last.id, start.time)?;
    catalogs.insert(time, prices.current());
    let mut wanted = Wanted::default();
    wanted.add_account(&account, Period::new(start.time, Period::FOREVER));
    let mut extract = archive.extract_from(&wanted, BTreeMap::from([(account.clone(), start)]))?;

    let context = Context::new(config, &prices.products, time, &Silent);
    let [supposed_file, asked_file, next_file] = [0, 1, 2].map(|later| FileId(last.next_file.0 + later));
    for draft in &request.supposed {
        extract.batches.extend(read(draft, [&account, resource], supposed_file, &context)?);
    }
    extract.batches.extend(read(&request.order, [&account, resource], asked_file, &context)?);
    extract.batches = group(std::mem::take(&mut extract.batches), supposed_file);

    let mut history = store.histories(last.id)?.remove(&account).unwrap_or_default();
    history.terms.set(if last.id == 0 { 0 } else { last.clock + 1 }, config.accounts.terms(&account));
    let mut accounts = archive.accounts_of(&extract, last)?;
    for asked in &mut accounts {
        asked.history = history.clone();
    }
    let snapshot = BillingSnapshot { next_file, ..archive.snapshot(last)? };
    let mut rater = Rater::new(&snapshot, &catalogs, Watermarks { through, clock: time, books_clock: time, next_file });
    rater.run.last = Some(last.watermarks()).filter(|last| last.books_clock <= time);
    rater.run.quoted_from = Some(supposed_file);
    let rated = rater.rate(accounts)?;

    let refusals =
        rated.iter().flat_map(|rated| &rated.remarks.refusals).filter(|refusal| refusal.record.file >= supposed_file);
    let mut refused = refusals.map(|refusal| refusal.cause.replacen("refused: ", "", 1)).next();
    let is_asked = |action: &str| match request.order.action.as_str() {
        "change" => action.ends_with("grade"),
        "unsubscribe" => action == "refund",
        asked => action.starts_with(asked),
    };
    let lines = if refused.is_none() { rated.as_slice() } else { &[] }.iter().flat_map(|rated| &rated.ledger.lines);
    let lines = Vec::from_iter(
        lines.filter(|line| line.time == time && line.resource == resource && is_asked(line.charge.name())),
    );
    if refused.is_none() && lines.is_empty() {
        refused = Some(format!(
            "the order would change nothing: {resource} is as it asks already, or has no subscription then"
        ));
    }
    let shortfall = lines.iter().flat_map(|line| &line.working).find_map(|step| step.strip_prefix(SHORTFALL));
    refused = refused.or(shortfall.map(str::to_owned));
    let mut total = Amounts::default();
    lines.iter().for_each(|line| total += line.amounts);
    Ok(Quote {
        refused,
        lines: lines
            .into_iter()
            .map(|line| ExplainedOrder::new(line, ChargeType::Usage, config.zone, &config.currency))
            .collect(),
        totals: Totals::new(total, &config.currency),
        currency: config.currency.code.clone(),
    })
}

fn read(draft: &Draft, [account, resource]: [&str; 2], file: FileId, context: &Context) -> Result<Vec<Batch>> {
    let shown = |number: Option<u64>| number.map(|number| number.to_string()).unwrap_or_default();
    let (time, nothing) = (draft.time.to_string(), [Default::default()]);
    let terms = [draft.months.map(u64::from), draft.expiry_day.map(u64::from), draft.in_use].map(shown);
    let row = |[product, quantity]: &[String; 2]| {
        let cells: [&str; 10] = [
            &time,
            account,
            &draft.action,
            resource,
            product,
            quantity,
            &terms[0],
            &terms[1],
            &terms[2],
            &draft.amount,
        ];
        cells.map(|cell| format!("\"{}\"", cell.replace('"', "\"\""))).join(",")
    };
    let texts = Vec::from_iter(if draft.items.is_empty() { &nothing[..] } else { &draft.items }.iter().map(row));
    let header = "time account_id action resource_id product quantity months expiry_day in_use amount".split(' ');
    let dialect = Dialect { delimiter: b',', header: header.map(str::to_owned).collect(), ..Dialect::default() };
    let rows = Vec::from_iter((1..).zip(texts.iter().map(String::as_bytes)));
    let mut intake = read_rows(context, &"quote".into(), &dialect, &rows)
        .ok_or_else(|| Error::Request("the order cannot be read".into()))?;
    if let Some(reject) = intake.rejects.first() {
        return Err(Error::Request(format!("the {}'s {}: {}", draft.action, reject.column, reject.cause)));
    }
    intake.set_id(file);
    Ok(intake.batches)
}
