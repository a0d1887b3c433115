//! What people call the columns.

use super::bill;
use super::header::MAX_COLUMNS;
use crate::config::{Field, Source};

/// Other names for each field, as [`simplified`] leaves them.
pub fn aliases(field: Field) -> &'static [&'static str] {
    match field {
        Field::Time => {
            &["timestamp", "datetime", "eventtime", "ts", "时间", "时间戳", "事件时间", "操作时间", "采样时间"]
        }
        Field::Start => {
            &["starttime", "startat", "startedat", "startdate", "begintime", "开始时间", "起始时间", "使用开始时间"]
        }
        Field::End => &["endtime", "endat", "endedat", "enddate", "stoptime", "结束时间", "截止时间", "使用结束时间"],
        Field::Seconds => &["durationseconds", "秒数", "时长秒"],
        Field::Account => &["account", "账号", "账号id", "帐号", "帐号id", "账户", "账户id", "帐户", "租户", "租户id"],
        Field::Resource => &["resource", "instanceid", "资源", "资源id", "实例id", "资源编号"],
        Field::Product => &["productid", "产品", "产品id", "产品名称", "产品编码"],
        Field::Quantity => &["qty", "数量", "用量", "使用量"],
        Field::Action => &["操作", "动作", "操作类型"],
        Field::RecordId => &["记录id", "流水号"],
        Field::Name => &["资源名称", "实例名称"],
        Field::Region => &["区域", "地域"],
        Field::Project => &["项目", "企业项目"],
        Field::Tags => &["标签", "资源标签"],
        Field::Months => &["月数"],
        Field::Amount => &["金额"],
        Field::Expires => &["到期时间"],
        Field::ExpiryDay => &["统一到期日"],
        Field::InUse => &["已用数量"],
        Field::Times => &["续费次数"],
    }
}

/// Names that may mean a field, but that it would be a guess to read as one.
pub fn lookalikes(field: Field) -> &'static [&'static str] {
    match field {
        Field::Account => &[
            "customer",
            "customerid",
            "tenant",
            "tenantid",
            "accountname",
            "账号名称",
            "帐号名称",
            "账户名称",
            "账号名",
            "租户名称",
            "客户",
            "客户id",
        ],
        Field::Quantity => &["value", "count", "units", "amount", "size", "volume", "流量"],
        _ => &[],
    }
}

/// A header without case, spacing or punctuation: `Resource ID` and `resourceId` are the same.
pub fn simplified(name: &str) -> String {
    name.chars().filter(|character| character.is_alphanumeric()).flat_map(char::to_lowercase).collect()
}

/// Whether a source's meters or skips read this column.
fn is_read_by(name: &str, source: &Source) -> bool {
    let meters = source.meters.iter().filter_map(|meter| meter.quantity.as_ref());
    meters.chain(source.skip.iter().map(|(column, _)| column)).any(|column| simplified(column) == simplified(name))
}

/// The field that a column of this name would give, and whether the name is only an alias.
pub fn field_named(name: &str, source: &Source) -> Option<(Field, bool)> {
    let simple = Some(simplified(name)).filter(|_| source.bill.is_none())?;
    if let Some((field, _)) = source.columns.iter().find(|(_, column)| simplified(column) == simple) {
        return Some((*field, false));
    }
    let mut free = Field::ALL.iter().filter(|(field, _)| source.columns.iter().all(|(own, _)| own != field));
    let found = free.find(|&&(field, own)| simplified(own) == simple || aliases(field).contains(&simple.as_str()));
    found.filter(|_| !is_read_by(name, source)).map(|&(field, own)| (field, simplified(own) != simple))
}

/// Whether the cells of this column can matter.
pub fn is_wanted(name: &str, source: &Source) -> bool {
    let is_read =
        if source.bill.is_some() { bill::is_column(name, source) } else { field_named(name, source).is_some() };
    is_read || is_read_by(name, source)
}

/// How many of these cells are names of columns.
pub fn count_names(cells: &[String], source: &Source) -> usize {
    let is_name = |name: &String| {
        Field::ALL.iter().any(|&(field, own)| simplified(own) == *name || aliases(field).contains(&name.as_str()))
            || source.columns.iter().any(|(_, column)| simplified(column) == *name)
    };
    cells.iter().take(MAX_COLUMNS).map(|cell| simplified(cell)).filter(|name| !name.is_empty()).filter(is_name).count()
}
