//! One account with one resource, for the unit tests to place orders with.

use super::order::OrderResult;
use super::wallet::Voucher;
use super::{Contracts, Order, OrderLine, OrderPricer, OrderProcessor, PackUses, Subscription};
use crate::base::calendar::{Period, Timestamp, Zone};
use crate::base::money::{Money, Quantity};
use crate::billing::prices::Prices;
use crate::billing::usage::{Kind, OrderTerms, Record};
use crate::config::accounts::DatedTerms;
use crate::config::{Config, Policy};

const ACCOUNT: &str = "acme";
const RESOURCE: &str = "r1";

pub fn money(text: &str) -> Money {
    Money::parse(text.as_bytes()).unwrap()
}

pub fn policy(preset: &str) -> Policy {
    config("products: {vm: {per_month: 1}}").policies.get(preset).unwrap()
}

fn config(catalog: &str) -> Config {
    let text = format!("currency: USD\ntimezone: Asia/Shanghai\n{catalog}");
    Config::from_yaml("config.yaml".as_ref(), &text).unwrap()
}

pub struct Shop {
    zone: Zone,
    prices: Prices,
    contracts: Contracts,
    uses: PackUses,
}

impl Shop {
    /// `catalog` is the `products` and `discounts` of a config.
    pub fn new(catalog: &str) -> Self {
        let config = config(catalog);
        let prices = Prices::new(config.currency, vec![config.catalog], Vec::new());
        Self { zone: config.zone, prices, contracts: Contracts::default(), uses: PackUses::new() }
    }

    pub fn time(&self, text: &str) -> Timestamp {
        self.zone.parse(text).unwrap()
    }

    pub fn period(&self, start: &str, end: &str) -> Period {
        Period::new(self.time(start), self.time(end))
    }

    pub fn pricer(&self, time: &str) -> OrderPricer<'_> {
        OrderPricer { prices: &self.prices, catalog: self.prices.current(), account: ACCOUNT, time: self.time(time) }
    }

    /// The subscription that was bought last.
    pub fn subscription(&self) -> &Subscription {
        self.contracts.subscriptions[RESOURCE].last().unwrap()
    }

    pub fn give_voucher(&mut self, amount: &str) {
        self.contracts.wallet.add(Voucher { amount: money(amount), expires: Period::FOREVER, product: String::new() });
    }

    pub fn use_pack(&mut self, product: &str, amount: u64) {
        let bucket_start = self.subscription().buckets[0].period.start;
        let uses = self.uses.entry(RESOURCE.to_owned()).or_default().entry(bucket_start).or_default();
        uses.insert(product.to_owned(), Quantity::whole(amount));
    }

    pub fn purchase(&mut self, time: &str, product: &str, quantity: u64, months: u16) -> OrderResult<OrderLine> {
        let row = self.row_with_item(Kind::Purchase, time, product, quantity);
        self.place(with_months(row, months))
    }

    pub fn renew(&mut self, time: &str, months: u16) -> OrderResult<OrderLine> {
        self.place(with_months(self.row(Kind::Renew, time), months))
    }

    pub fn change(&mut self, time: &str, product: &str, quantity: u64) -> OrderResult<OrderLine> {
        self.place(self.row_with_item(Kind::Change, time, product, quantity))
    }

    pub fn unsubscribe(&mut self, time: &str) -> OrderResult<OrderLine> {
        self.place(self.row(Kind::Unsubscribe, time))
    }

    fn row(&self, kind: Kind, time: &str) -> Record {
        Record { has_quantity: false, ..Record::new(kind, self.time(time)) }
    }

    fn row_with_item(&self, kind: Kind, time: &str, product: &str, quantity: u64) -> Record {
        let product = self.prices.products.id(product);
        Record { product, quantity: Quantity::whole(quantity), ..Record::new(kind, self.time(time)) }
    }

    fn place(&mut self, row: Record) -> OrderResult<OrderLine> {
        let order = Order {
            account: ACCOUNT,
            id: RESOURCE,
            resource: None,
            time: row.start,
            kind: row.kind,
            rows: vec![&row],
            catalog: self.prices.current(),
        };
        let terms = DatedTerms::default();
        let mut processor = OrderProcessor::new(self.zone, &self.prices, self.contracts.clone(), &self.uses, &terms);
        let outcome = processor.apply(&order);
        self.contracts = processor.contracts;
        outcome?;
        assert_eq!(processor.lines.len(), 1);
        Ok(processor.lines.remove(0))
    }
}

fn with_months(mut row: Record, months: u16) -> Record {
    row.set_order_terms(OrderTerms { months, ..OrderTerms::default() });
    row
}
