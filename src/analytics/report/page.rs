//! The page's sections. Maud escapes every value.

use maud::{DOCTYPE, Markup, PreEscaped, html};

use super::chart::length;
use super::facts::{Corrected, Facts};
use crate::analytics::costs::{CostRow, Costs};
use crate::analytics::export::Language;
use crate::base::calendar::Month;
use crate::base::money::Money;
use crate::config::Config;
use crate::config::costs::UNALLOCATED;

const SHOWN_ROWS: usize = 10;

pub struct Page<'a> {
    pub config: &'a Config,
    pub facts: &'a Facts,
    pub month: Month,
    pub account: Option<&'a str>,
    pub language: Language,
}

/// A number with its thousands set apart, and a real minus sign.
pub fn grouped(number: &str) -> String {
    let (sign, size) = number.strip_prefix('-').map_or(("", number), |rest| ("−", rest));
    let (whole, fraction) = size.split_at(size.find('.').unwrap_or(size.len()));
    let groups = Vec::from_iter(whole.as_bytes().rchunks(3).rev().map(String::from_utf8_lossy));
    format!("{sign}{}{fraction}", groups.join(","))
}

impl Page<'_> {
    pub(super) fn say<T>(&self, english: T, chinese: T) -> T {
        if self.language == Language::Zh { chinese } else { english }
    }

    pub(super) fn money(&self, amount: Money) -> String {
        grouped(&self.config.currency.round(amount).to_text(self.config.currency.places))
    }

    pub(super) fn product<'p>(&self, id: &'p str) -> &'p str {
        if id.is_empty() { self.say("Carried round-off", "抹零补扣") } else { id }
    }

    pub fn render(&self) -> Markup {
        let facts = self.facts;
        let zone = self.config.zone;
        let first = zone.date(self.month.period(zone).start);
        let names = "January February March April May June July August September October November December";
        let year = chrono::Datelike::year(&first);
        let number = chrono::Datelike::month(&first);
        let month = self.say(
            format!("{} {year}", names.split(' ').nth(number as usize - 1).unwrap_or_default()),
            format!("{year}年{number}月"),
        );
        let heading = self.say("Cost report", "费用报告");
        let whose = self.account.unwrap_or(self.say("All accounts", "全部账号"));
        let product = |row: &CostRow| html! { (self.product(&row.values[0])) };
        let account = |row: &CostRow| html! { (row.values[0]) };
        let resource = |row: &CostRow| self.resource(&row.values[0], &row.values[1]);
        let unit = |row: &CostRow| match row.values[0].as_str() {
            UNALLOCATED => html! { (self.say("Unallocated", "未分配")) },
            name => html! { (name) },
        };
        html! {
            (DOCTYPE)
            html lang=(self.say("en", "zh-CN")) {
                head {
                    meta charset="utf-8";
                    meta name="viewport" content="width=device-width, initial-scale=1";
                    meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'; img-src data:";
                    link rel="icon" href="data:,";
                    title { (heading) " · " (month) " · " (whose) }
                    style { (PreEscaped(include_str!("style.css"))) }
                }
                body {
                    header {
                        p.kicker { (self.config.exporting.provider) " · " (heading) }
                        h1 { (month) }
                        p { (whose) }
                        @if let Some(until) = facts.settled_until {
                            p.open { (self.say("The month is not over. Usage is settled through ", "本月尚未结束，用量已结算至 ")) (zone.local(until)) }
                        }
                    }
                    main {
                        (self.totals())
                        section { h2 { (self.say("Daily cost by product", "每日费用（按产品）")) } (self.chart()) }
                        div.pair {
                            div {
                                (self.ranking(self.say("Products", "产品"), &facts.products, product))
                                (self.ranking(self.say("Top accounts", "账号排行"), &facts.accounts, account))
                            }
                            div {
                                (self.ranking(self.say("Top resources", "资源排行"), &facts.resources, resource))
                                (self.ranking(self.say("Cost units", "成本单元"), &facts.units, unit))
                            }
                        }
                        (self.budgets()) (self.anomalies()) (self.savings()) (self.corrections())
                    }
                    footer {
                        (self.say("Amounts are in ", "金额单位：")) (self.config.currency.code) (self.say(", and days in ", "；时区：")) (zone)
                        (self.say(". An order counts on its day. Savings are estimates.", "。订单计入下单当日。可节省金额为估算值。"))
                    }
                }
            }
        }
    }

    fn resource(&self, account: &str, id: &str) -> Markup {
        let name = self.facts.names.get(&[account, id].map(str::to_owned));
        let mut notes = Vec::new();
        if name.is_some() {
            notes.push(id);
        }
        if self.account.is_none() && !account.is_empty() {
            notes.push(account);
        }
        html! { (name.map_or(self.product(id), String::as_str)) @if !notes.is_empty() { " " small { (notes.join(" · ")) } } }
    }

    /// It shows nothing while a part of a month would be set against a whole one.
    fn change(&self, cost: Money, previous: Money) -> Markup {
        if self.facts.settled_until.is_some() {
            return html! {};
        }
        html! {
            @match (cost - previous).percent_of(previous.abs()) {
                None => "",
                Some(0) => span.muted { "0%" },
                Some(percent @ 1..) => span.up { "+" (grouped(&percent.to_string())) "%" },
                Some(percent) => span.down { (grouped(&percent.to_string())) "%" },
            }
        }
    }

    fn totals(&self) -> Markup {
        let amounts = self.facts.amounts;
        let previous = self.facts.products.previous;
        // The round-off takes up the others' rounding, so that the four add up as shown.
        let list_price = self.config.currency.round(amounts.list_price);
        let discount = self.config.currency.round(amounts.discount);
        let others = [
            (self.say("List price", "官网价"), list_price),
            (self.say("Discount", "优惠金额"), -discount),
            (self.say("Round-off", "抹零金额"), amounts.payable + discount - list_price),
        ];
        html! {
            section.totals {
                div.payable {
                    span { (self.say("Payable", "应付金额")) }
                    strong { (self.money(amounts.payable)) " " small { (self.config.currency.code) } }
                    @if previous != Money::ZERO {
                        span { (self.say("The month before: ", "上月：")) (self.money(previous)) " " (self.change(amounts.payable, previous)) }
                    }
                }
                @for (name, amount) in others { div { span { (name) } strong { (self.money(amount)) } } }
            }
        }
    }

    fn ranking(&self, heading: &str, costs: &Costs, label: impl Fn(&CostRow) -> Markup) -> Markup {
        let rows = Vec::from_iter(costs.rows.iter().filter(|row| row.cost != Money::ZERO));
        let (shown, rest) = rows.split_at(if rows.len() > SHOWN_ROWS + 1 { SHOWN_ROWS } else { rows.len() });
        html! {
            @if let Some(first) = shown.first() {
                section {
                    h2 {
                        (heading)
                        @if costs.previous != Money::ZERO && self.facts.settled_until.is_none() {
                            small { (self.say("change on the month", "环比")) }
                        }
                    }
                    table.ranking {
                        @for row in shown {
                            tr {
                                td { (label(row)) div.bar { i style={ "width:" (length(row.cost, first.cost.abs())) } {} } }
                                td.number { (self.money(row.cost)) }
                                td.number.change { (self.change(row.cost, row.previous)) }
                            }
                        }
                        @if !rest.is_empty() {
                            tr.muted { td { (self.more(rest.len())) } td.number { (self.money(rest.iter().map(|row| row.cost).sum())) } td {} }
                        }
                    }
                }
            }
        }
    }

    fn more(&self, count: usize) -> String {
        let count = grouped(&count.to_string());
        self.say(format!("{count} more"), format!("其余 {count} 项"))
    }

    /// A section that lists the first of `items`.
    fn listing<T>(&self, [heading, none]: [&str; 2], items: &[T], row: impl Fn(&T) -> Markup) -> Markup {
        html! {
            section {
                h2 { (heading) }
                @if items.is_empty() { p.muted { (none) } } @else { table { @for item in items.iter().take(SHOWN_ROWS) { tr { (row(item)) } } } }
                @if items.len() > SHOWN_ROWS { p.muted { (self.more(items.len() - SHOWN_ROWS)) } }
            }
        }
    }

    fn budgets(&self) -> Markup {
        let mut budgets = self.facts.budgets.clone();
        budgets.sort_by_key(|budget| -budget.forecast_percent);
        self.listing(self.say(["Budgets", "No budget is set."], ["预算", "未设置预算。"]), &budgets, |budget| {
            let standing = match budget.standing {
                "over" => self.say("Over", "已超支"),
                "at-risk" => self.say("At risk", "预计超支"),
                _ => self.say("Within", "正常"),
            };
            html! {
                td {
                    (budget.name) " " span class={ "badge " (budget.standing) } { (standing) }
                    div class={ "bar budget " (budget.standing) } {
                        i.forecast style={ "width:" (budget.forecast_percent.clamp(0, 100)) "%" } {}
                        i style={ "width:" (budget.actual_percent.clamp(0, 100)) "%" } {}
                    }
                    small {
                        (self.say("Since ", "自 ")) (budget.start[..10]) " · " (self.say("budget ", "预算 ")) (grouped(&budget.budget)) " " (budget.unit)
                        @if budget.as_of != budget.end { " · " (self.say("forecast ", "预测 ")) (grouped(&budget.forecast)) }
                    }
                }
                td.number { (grouped(&budget.actual)) br; small { (budget.actual_percent) "%" } }
            }
        })
    }

    fn anomalies(&self) -> Markup {
        let size = |text: &str| Money::parse(text.as_bytes()).unwrap_or_default();
        let mut anomalies = Vec::from_iter(&self.facts.anomalies);
        anomalies.sort_by_key(|anomaly| -(size(&anomaly.cost) - size(&anomaly.usual)).abs());
        self.listing(self.say(["Unusual days", "No day stood out."], ["费用异常", "未发现异常。"]), &anomalies, |anomaly| html! {
            td {
                (anomaly.day) " · " (if anomaly.dimension == "account" { self.say("account ", "账号 ") } else { self.say("product ", "产品 ") }) (anomaly.name) " "
                span class={ "badge " (anomaly.direction) } { (if anomaly.direction == "spike" { self.say("Spike", "激增") } else { self.say("Drop", "骤降") }) }
                br;
                small { (Vec::from_iter(anomaly.resources.iter().take(3).map(|resource| format!("{} ({})", resource.resource_id, grouped(&resource.change)))).join(", ")) }
            }
            td.number { (grouped(&anomaly.cost)) br; small { (self.say("usually ", "通常 ")) (grouped(&anomaly.usual)) } }
        })
    }

    fn savings(&self) -> Markup {
        self.listing(self.say(["Ways to save", "Nothing was found."], ["节省建议", "暂无建议。"]), &self.facts.savings, |saving| {
            let [english, chinese] = saving.kind.advice(self.config.currency.places);
            html! {
                td {
                    @if saving.resource_id.is_empty() { (saving.product) } @else { (self.resource(&saving.account_id, &saving.resource_id)) " " small { "· " (saving.product) } }
                    br;
                    small { (self.say(english, chinese).replace('`', "")) }
                }
                td.number.down { (self.money(saving.amount)) }
            }
        })
    }

    fn corrections(&self) -> Markup {
        let words = self.say(["Corrections", "No line was corrected."], ["调账", "本月没有调账。"]);
        self.listing(words, &self.facts.corrections, |Corrected { account, resource, month_of_use: used, lines, payable }| html! {
            td {
                (self.resource(account, resource))
                br;
                small { (self.say(format!("{} for {used}", crate::base::text::counted(*lines, "line")), format!("{used} 的 {lines} 条记录"))) }
            }
            td.number { (self.money(*payable)) }
        })
    }
}
