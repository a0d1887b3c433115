use clap::{Args, ValueEnum};

use super::explain::order_lines;
use super::{Ending, Session, print};
use crate::base::money::{Percent, UnitPrice};
use crate::query::quote::{self, Draft, Request};
use crate::{Error, Result};

#[derive(Clone, Copy, PartialEq, ValueEnum)]
enum Action {
    Purchase,
    Renew,
    #[value(alias = "upgrade", alias = "downgrade")]
    Change,
    Unsubscribe,
}

#[derive(Args)]
#[command(after_help = "Examples:
  hourbill quote purchase --product professional=2 --months 12
  hourbill quote change --resource f31d48c3 --product professional=3
  hourbill quote change --bought 2023-06-08 --term 1 --from-price 1.6 --price 24 --at 2023-06-18")]
pub struct Quote {
    action: Action,
    /// The order's time [default: now]
    #[arg(long, value_name = "TIME")]
    at: Option<String>,
    /// The account, for its discounts, vouchers and subscriptions [default: the resource's]
    #[arg(long, value_name = "ID")]
    account: Option<String>,
    /// An existing subscription's resource
    #[arg(long, value_name = "ID", conflicts_with = "bought")]
    resource: Option<String>,
    /// What is ordered. May be repeated for several items
    #[arg(long, value_name = "PRODUCT[=QUANTITY]")]
    product: Vec<String>,
    /// The quantity, where --product gives none [default: 1 for a purchase, else unchanged]
    #[arg(long, value_name = "N")]
    quantity: Option<String>,
    /// The months to buy or renew
    #[arg(long, value_name = "N")]
    months: Option<u16>,
    /// Extend a renewal to this day of the month
    #[arg(long, value_name = "DAY")]
    expiry_day: Option<u8>,
    /// The count in use, for a product that may not go below it
    #[arg(long, value_name = "N")]
    in_use: Option<u64>,
    #[command(flatten)]
    supposed: Supposed,
}

#[derive(Args)]
#[command(next_help_heading = "From prices and dates alone")]
struct Supposed {
    /// Suppose a subscription that was bought at this time
    #[arg(long, value_name = "TIME", requires = "term")]
    bought: Option<String>,
    /// Its months
    #[arg(long, value_name = "N", requires = "bought")]
    term: Option<u16>,
    /// What it holds. May be repeated
    #[arg(long, value_name = "PRODUCT[=QUANTITY]", requires = "bought")]
    from_product: Vec<String>,
    /// Or just its price for a month
    #[arg(long, value_name = "PRICE", requires = "bought", conflicts_with = "from_product", value_parser = price)]
    from_price: Option<UnitPrice>,
    /// What a voucher paid of it
    #[arg(long, value_name = "AMOUNT", requires = "bought")]
    voucher: Option<String>,
    /// The monthly price of what is ordered, in place of --product
    #[arg(long, value_name = "PRICE", conflicts_with_all = ["product", "resource"], value_parser = price)]
    price: Option<UnitPrice>,
    /// Use this policy [default: the product's, or huawei]
    #[arg(long, value_name = "NAME")]
    policy: Option<String>,
    /// Use this term discount, e.g. 12=15. May be repeated
    #[arg(long, value_name = "MONTHS=PERCENT", value_parser = term_discount)]
    term_discount: Vec<(u32, Percent)>,
}

fn price(text: &str) -> Result<UnitPrice, String> {
    text.to_owned().try_into()
}

fn term_discount(text: &str) -> Result<(u32, Percent), String> {
    let (months, percent) = text.split_once('=').ok_or("expected months and a percent, such as 12=15")?;
    Ok((months.parse().map_err(|_| "the months must be a whole number")?, percent.to_owned().try_into()?))
}

/// `price` stands for a product of that name.
fn items(products: &[String], price: Option<&str>, quantity: &str) -> Vec<[String; 2]> {
    let products = products.iter().map(String::as_str).chain(price);
    products.map(|text| <[_; 2]>::from(text.rsplit_once('=').unwrap_or((text, quantity))).map(str::to_owned)).collect()
}

impl Quote {
    /// Whether it can do without a config.
    pub(super) fn has_own_prices(&self) -> bool {
        self.supposed.price.is_some() || self.supposed.from_price.is_some()
    }

    pub(super) fn run(self, session: &Session) -> Result<Ending> {
        let found = quote::quote(&session.config, &self.request(session)?)?;
        print::result(session.json, &found, || {
            let mut lines = Vec::from_iter(found.lines.iter().flat_map(order_lines));
            lines.push(match &found.refused {
                Some(reason) => format!("Refused: {reason}"),
                None => format!("Total: {}", print::totals(&found.totals, &found.currency)),
            });
            lines
        })?;
        Ok(Ending::unless(found.refused.is_some()))
    }

    /// Refuses options that do not go with the action.
    fn check(&self) -> Result<()> {
        let is_purchase = self.action == Action::Purchase;
        let is_supposed = self.supposed.bought.is_some();
        if is_purchase && is_supposed {
            return Err(Error::Request("a purchase has no --bought".into()));
        }
        if !is_purchase && !is_supposed && self.resource.is_none() {
            return Err(Error::Request("name a subscription with --resource, or suppose one with --bought".into()));
        }
        let misplaced = |flag: &str| Err(Error::Request(format!("{flag} does not apply to this kind of order")));
        if self.months.is_some() && !matches!(self.action, Action::Purchase | Action::Renew) {
            return misplaced("--months");
        }
        if self.expiry_day.is_some() && self.action != Action::Renew {
            return misplaced("--expiry-day");
        }
        if self.in_use.is_some() && self.action != Action::Change {
            return misplaced("--in-use");
        }
        Ok(())
    }

    fn request(self, session: &Session) -> Result<Request> {
        self.check()?;
        let Supposed { bought, term, from_product, from_price, voucher, price, policy, term_discount } = self.supposed;
        let quantity =
            self.quantity.unwrap_or(if self.action == Action::Purchase { "1".into() } else { String::new() });
        let mut order = Draft {
            time: self.at.map_or(Ok(session.options.now), |at| session.time("--at", &at))?,
            action: self.action.to_possible_value().map(|value| value.get_name().to_owned()).unwrap_or_default(),
            items: items(&self.product, price.map(|_| "new"), &quantity),
            months: self.months,
            expiry_day: self.expiry_day,
            in_use: self.in_use,
            ..Draft::default()
        };
        if order.items.is_empty() {
            order.items.push([String::new(), quantity]);
        }
        let mut supposed = Vec::new();
        if let Some(bought) = bought {
            let time = session.time("--bought", &bought)?;
            let items = items(&from_product, from_price.map(|_| "old"), "1");
            supposed.extend(voucher.map(|amount| Draft { time, action: "voucher".into(), amount, ..Draft::default() }));
            supposed.push(Draft { time, action: "purchase".into(), items, months: term, ..Draft::default() });
        }
        let prices = [("old", from_price), ("new", price)]
            .into_iter()
            .filter_map(|(name, price)| Some((name.to_owned(), price?)));
        Ok(Request {
            order,
            account: self.account,
            resource: self.resource,
            supposed,
            prices: prices.collect(),
            policy,
            term_discounts: term_discount.into_iter().collect(),
        })
    }
}
