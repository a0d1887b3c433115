//! Rows of text with typed columns, and the file that they go to.

use std::fs::{self, File, Permissions};
use std::io::{self, BufWriter, Write};
use std::os::unix::fs::PermissionsExt;
use std::path::Path;

use super::Language;
use crate::Result;
use crate::base::error::IoContext;
use crate::base::money::{Currency, Money};
use crate::storage::bills::push_cell;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Kind {
    Text,
    Integer,
    /// With so many places.
    Amount(u32),
    /// With up to 18.
    Number,
    Time,
    Day,
}

#[derive(Clone, Copy)]
pub struct Column {
    pub name: &'static str,
    pub kind: Kind,
}

const CHINESE: [(&str, &str); 25] = [
    ("billing_month", "账期"),
    ("day", "日期"),
    ("account_id", "账号"),
    ("service", "产品类型"),
    ("product", "产品"),
    ("billing_mode", "计费模式"),
    ("charge_type", "账单类型"),
    ("resource_id", "资源ID"),
    ("resource_name", "资源名称"),
    ("start", "使用开始时间"),
    ("end", "使用结束时间"),
    ("utc_offset", "时区"),
    ("seconds", "秒数"),
    ("quantity", "数量"),
    ("spec", "规格"),
    ("usage_type", "使用量类型"),
    ("unit_price", "单价"),
    ("price_unit", "单价单位"),
    ("usage", "使用量"),
    ("usage_unit", "使用量单位"),
    ("list_price", "官网价"),
    ("discount", "优惠金额"),
    ("round_off", "抹零金额"),
    ("payable", "应付金额"),
    ("currency", "币种"),
];

impl Column {
    pub const fn new(name: &'static str, kind: Kind) -> Self {
        Self { name, kind }
    }

    pub const fn text(name: &'static str) -> Self {
        Self::new(name, Kind::Text)
    }

    /// A column of the flow bill or the detailed bill.
    pub fn of_bill(name: &'static str, language: Language, currency: &Currency) -> Self {
        let kind = match name {
            "start" | "end" => Kind::Time,
            "day" => Kind::Day,
            "seconds" => Kind::Integer,
            "quantity" | "unit_price" | "usage" => Kind::Number,
            "list_price" | "discount" | "round_off" => Kind::Amount(Money::PLACES),
            "payable" => Kind::Amount(currency.places),
            _ => Kind::Text,
        };
        let chinese = CHINESE.iter().find(|(english, _)| *english == name).map(|&(_, chinese)| chinese);
        match language {
            Language::En => Self { name, kind },
            Language::Zh => Self { name: chinese.unwrap_or(name), kind },
        }
    }
}

pub trait Sheet {
    /// The cells are as bills write them, but with no guard against formulas.
    fn row(&mut self, cells: &[&str]) -> Result<()>;
}

pub struct Out<'a> {
    pub path: &'a Path,
    pub writer: BufWriter<Box<dyn Write + Send + 'a>>,
}

impl Out<'_> {
    pub fn put(&mut self, bytes: &[u8]) -> Result<()> {
        self.writer.write_all(bytes).doing("write", self.path)
    }
}

pub fn is_standard_output(path: &Path) -> bool {
    ["-", "/dev/stdout"].iter().any(|name| path.as_os_str() == *name)
}

/// Replaces the file in one step, if `write` succeeds.
pub fn write_to<T>(path: &Path, write: impl FnOnce(&mut Out) -> Result<T>) -> Result<T> {
    let fill = |target: Box<dyn Write + Send + '_>| -> Result<T> {
        let mut out = Out { path, writer: BufWriter::with_capacity(1 << 18, target) };
        let result = write(&mut out)?;
        out.writer.flush().doing("write", path)?;
        Ok(result)
    };
    if is_standard_output(path) {
        return fill(Box::new(io::stdout()));
    }
    if path.metadata().is_ok_and(|found| !found.is_file()) {
        return fill(Box::new(File::options().write(true).open(path).doing("write", path)?));
    }
    let folder = path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."));
    fs::create_dir_all(folder).doing("create the folder of", path)?;
    let waiting = tempfile::Builder::new()
        .permissions(Permissions::from_mode(0o666))
        .tempfile_in(folder)
        .doing("create", path)?;
    let result = fill(Box::new(waiting.as_file()))?;
    waiting.as_file().sync_data().doing("write", path)?;
    waiting.persist(path).map_err(io::Error::from).doing("write", path)?;
    Ok(result)
}

pub struct CsvSheet<'a, 'o> {
    out: &'a mut Out<'o>,
    kinds: Vec<Kind>,
    line: Vec<u8>,
    /// Stands for an empty cell.
    pub blank: &'static str,
}

impl<'a, 'o> CsvSheet<'a, 'o> {
    pub fn new(out: &'a mut Out<'o>, columns: &[Column]) -> Result<Self> {
        Self::named(
            out,
            &Vec::from_iter(columns.iter().map(|column| column.name)),
            columns.iter().map(|column| column.kind).collect(),
        )
    }

    pub fn named(out: &'a mut Out<'o>, names: &[&str], kinds: Vec<Kind>) -> Result<Self> {
        let mut sheet = Self { out, kinds: vec![Kind::Text; names.len()], line: Vec::new(), blank: "" };
        sheet.row(names)?;
        Ok(Self { kinds, ..sheet })
    }
}

impl Sheet for CsvSheet<'_, '_> {
    fn row(&mut self, cells: &[&str]) -> Result<()> {
        self.line.clear();
        for (&cell, &kind) in cells.iter().zip(&self.kinds) {
            if kind == Kind::Text && !cell.is_empty() {
                push_cell(&mut self.line, cell);
            } else {
                self.line.extend_from_slice(if cell.is_empty() { self.blank } else { cell }.as_bytes());
                self.line.push(b',');
            }
        }
        self.line.pop();
        self.line.push(b'\n');
        self.out.put(&self.line)
    }
}
