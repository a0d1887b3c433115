//! What the columns of a bill are called, by who wrote it.

use crate::base::text::{did_you_mean, excerpt};
use crate::config::Source;
use crate::config::reconcile::BillField::{self, *};
use crate::ingest::header::{Dialect, Input, MAX_COLUMNS, MAX_TITLE_LINES};
use crate::ingest::names::simplified;
use crate::ingest::split::split_cells;

/// Each field's names as [`simplified`] leaves them, the better first.
type Names = &'static [(BillField, &'static str)];

pub const FOCUS: &str = "FOCUS";

const LAYOUTS: [(&str, Names); 5] = [
    (
        "hourbill",
        &[
            (Month, "billingmonth"),
            (Account, "accountid"),
            (Product, "product"),
            (Resource, "resourceid"),
            (Mode, "billingmode"),
            (Start, "start"),
            (End, "end"),
            (Period, "day period"),
            (UtcOffset, "utcoffset"),
            (UnitPrice, "unitprice"),
            (Usage, "usage quantity"),
            (Seconds, "seconds"),
            (ListPrice, "listprice"),
            (Discount, "discount"),
            (Payable, "payable"),
            (Currency, "currency"),
        ],
    ),
    (
        FOCUS,
        &[
            (Month, "billingperiodstart"),
            (Account, "subaccountid billingaccountid"),
            (Product, "skuid servicename"),
            (Resource, "resourceid"),
            (Mode, "xbillingmode"),
            (Start, "chargeperiodstart"),
            (End, "chargeperiodend"),
            (UnitPrice, "listunitprice"),
            (Usage, "pricingquantity"),
            (ListPrice, "listcost"),
            (Contracted, "contractedcost"),
            (Payable, "billedcost"),
            (Currency, "billingcurrency"),
            (Class, "chargeclass"),
        ],
    ),
    (
        "Huawei Cloud",
        &[
            (Month, "账期"),
            (Account, "账号 帐号"),
            (Product, "产品"),
            (Resource, "资源id"),
            (Mode, "计费模式"),
            (Start, "使用开始时间"),
            (End, "使用结束时间"),
            (Period, "消费时间 日期"),
            (UtcOffset, "时区"),
            (UnitPrice, "单价"),
            (Usage, "使用量 数量"),
            (TimeUnit, "使用量单位"),
            (Seconds, "秒数"),
            (ListPrice, "官网价"),
            (Discount, "优惠金额"),
            (Payable, "应付金额"),
            (Currency, "币种"),
        ],
    ),
    (
        "Tencent Cloud",
        &[
            (Account, "使用者uin owneraccountid"),
            (Product, "子产品名称 subproductname"),
            (Resource, "资源id instanceid"),
            (Mode, "计费模式 billingmode"),
            (Start, "开始使用时间 usagestarttime"),
            (End, "结束使用时间 usageendtime"),
            (UnitPrice, "组件刊例价 componentlistprice"),
            (Usage, "组件用量 componentusage"),
            (Duration, "使用时长 usageduration"),
            (TimeUnit, "时长单位 durationunit"),
            (ListPrice, "组件原价 originalcost"),
            (Payable, "优惠后总价 totalamountafterdiscountexcludingtax"),
            (Currency, "币种 currency"),
        ],
    ),
    (
        "Alibaba Cloud",
        &[
            (Month, "账期 billingcycle"),
            (Account, "账号id accountid"),
            (Product, "产品明细 productdetail 计费项"),
            (Resource, "实例id instanceid"),
            (Mode, "消费类型 subscriptiontype"),
            (Start, "usagestarttime 账单开始时间"),
            (End, "usageendtime 账单结束时间"),
            (Period, "日期 billingdate"),
            (UnitPrice, "单价 listprice"),
            (Usage, "用量 usage"),
            (TimeUnit, "用量单位 usageunit"),
            (ListPrice, "官网价 pretaxgrossamount"),
            (Discount, "优惠金额 invoicediscount"),
            (Payable, "应付金额 pretaxamount"),
            (Currency, "币种 currency"),
        ],
    ),
];

/// A column's simplified name, and the currency that is marked after it.
fn name_and_mark(name: &str) -> (String, Option<String>) {
    let marked = name.trim().strip_suffix([')', '）']).and_then(|rest| rest.rsplit_once(['(', '（']));
    let currency = |mark: &str| match mark {
        "¥" | "￥" => Some("¥".to_owned()),
        "元" | "RMB" | "人民币" => Some("CNY".to_owned()),
        "$" => Some("$".to_owned()),
        "美元" | "US$" => Some("USD".to_owned()),
        "€" => Some("EUR".to_owned()),
        "£" => Some("GBP".to_owned()),
        _ => (mark.len() == 3 && mark.bytes().all(|byte| byte.is_ascii_uppercase())).then(|| mark.to_owned()),
    };
    let found = marked.and_then(|(name, mark)| Some((simplified(name), Some(currency(mark.trim())?))));
    found.unwrap_or_else(|| (simplified(name), None))
}

/// Whether the cells of this column can matter.
pub fn is_column(name: &str, source: &Source) -> bool {
    let simple = name_and_mark(name).0;
    let mut known = LAYOUTS.iter().flat_map(|(_, fields)| fields.iter()).flat_map(|(_, names)| names.split(' '));
    known.any(|own| own == simple)
        || source.bill.iter().flat_map(|bill| &bill.columns).any(|(_, own)| name_and_mark(own).0 == simple)
}

pub struct BillHeader {
    pub layout: &'static str,
    pub dialect: Dialect,
    inputs: Vec<Input>,
    /// For an account that is empty.
    pub other_account: Input,
    pub skip: Vec<(Input, Vec<String>)>,
    pub currency: Option<String>,
    /// The offset of the first row, and the lines before it.
    pub body_offset: usize,
    pub lines: u64,
}

impl std::ops::Index<BillField> for BillHeader {
    type Output = Input;

    #[inline]
    fn index(&self, field: BillField) -> &Input {
        &self.inputs[field as usize]
    }
}

impl BillHeader {
    /// The first line that names a payable and something else.
    pub fn find(head: &[u8], source: &Source) -> Result<Self, String> {
        let (mut offset, mut fault) = (if head.starts_with(b"\xef\xbb\xbf") { 3 } else { 0 }, None);
        let delimiters = source.delimiter.map_or(b",\t;|".to_vec(), |delimiter| vec![delimiter]);
        for (lines, text) in (1..).zip(head[offset..].split_inclusive(|&byte| byte == b'\n').take(MAX_TITLE_LINES)) {
            offset += text.len();
            for &delimiter in &delimiters {
                let Some((header, _)) = split_cells(text, delimiter).filter(|(cells, _)| cells.len() <= MAX_COLUMNS)
                else {
                    continue;
                };
                match Self::new(Dialect { delimiter, header, ..Dialect::default() }, source) {
                    Ok(Some(header)) => return Ok(Self { body_offset: offset, lines, ..header }),
                    Ok(None) => {}
                    Err(cause) => fault = fault.or(Some(format!("line {lines}: {cause}"))),
                }
            }
        }
        Err(fault.unwrap_or_else(|| {
            "its layout is none of hourbill's, FOCUS, Huawei's, Tencent's and Alibaba's; name its columns, \
             `payable` at least, under `reconcile.bills` in the config"
                .to_owned()
        }))
    }

    fn new(dialect: Dialect, source: &Source) -> Result<Option<Self>, String> {
        let (names, marks): (Vec<_>, Vec<_>) = dialect.header.iter().map(|name| name_and_mark(name)).unzip();
        let place = |name: &str| names.iter().position(|own| own == name && !name.is_empty());
        let given = source.bill.as_ref().map_or(&[][..], |bill| &bill.columns);
        let columns_by = |known: Names| {
            BillField::ALL.map(|(field, _)| match given.iter().find(|(own, _)| *own == field) {
                Some((_, name)) => place(&name_and_mark(name).0),
                None => known
                    .iter()
                    .filter(|(own, _)| *own == field)
                    .flat_map(|(_, names)| names.split(' '))
                    .find_map(place),
            })
        };
        let count = |columns: &[Option<usize>]| columns.iter().flatten().count();
        let candidates = LAYOUTS.iter().rev().map(|&(layout, known)| (layout, columns_by(known)));
        let candidates = candidates.filter(|(_, columns)| columns[Payable as usize].is_some() || count(columns) > 1);
        let Some((layout, columns)) = candidates.max_by_key(|(_, own)| (own[Payable as usize].is_some(), count(own)))
        else {
            return Ok(None);
        };
        let input = |column: Option<usize>| Input {
            column,
            default: None,
            name: column.map(|column| dialect.header[column].clone()).unwrap_or_default(),
        };
        let named = |name: &str| {
            let hint = || did_you_mean(name, dialect.header.iter().map(String::as_str));
            let missing = || {
                format!("line {} of the config names the column `{name}`, which this file lacks{}", source.line, hint())
            };
            place(&name_and_mark(name).0).map(|column| input(Some(column))).ok_or_else(missing)
        };
        given.iter().filter(|(_, name)| !name.is_empty()).try_for_each(|(_, name)| named(name).map(drop))?;
        let Some(payable) = columns[Payable as usize].filter(|_| count(&columns) > 1) else { return Ok(None) };
        if let Some(&twice) = columns.iter().flatten().find(|&&column| names[column + 1..].contains(&names[column])) {
            return Err(format!("two columns are called `{}`; rename one", excerpt(&dialect.header[twice])));
        }
        let is_mapped = given.iter().any(|(field, _)| *field == Payable) && layout != FOCUS;
        Ok(Some(Self {
            layout: if is_mapped { "mapped in the config" } else { layout },
            inputs: columns.map(input).into(),
            other_account: input(place("billingaccountid")),
            skip: source
                .skip
                .iter()
                .map(|(name, values)| Ok((named(name)?, values.clone())))
                .collect::<Result<_, String>>()?,
            currency: source.bill.as_ref().and_then(|bill| bill.currency.clone()).or(marks[payable].clone()),
            dialect,
            body_offset: 0,
            lines: 0,
        }))
    }

    /// Orders the bills of one workbook.
    pub fn fineness(&self) -> impl Ord + use<> {
        [Start, Period, Resource, Product, Account].map(|field| self[field].exists())
    }
}
