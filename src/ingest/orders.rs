//! The columns of events and orders.

use super::header::{Input, Plan};
use super::names::simplified;
use super::rows::required;
use super::split::Row;
use super::values::{Fault, Values, bad_value, cell, text};
use crate::config::Field;
use crate::money::Quantity;
use crate::record::{Kind, Record, Terms, VoucherTerms};

const ACTIONS: [(Kind, &[&str]); 7] = [
    (Kind::Open, &["create", "创建"]),
    (Kind::Change, &["change", "变更"]),
    (Kind::Delete, &["delete", "删除"]),
    (Kind::Purchase, &["purchase", "购买", "新购"]),
    (Kind::Renew, &["renew", "续费"]),
    (Kind::Unsubscribe, &["unsubscribe", "退订"]),
    (Kind::Voucher, &["voucher", "代金券"]),
];
const ACTIONS_OF_BALANCES: [&str; 4] = ["autorenew", "autorenewoff", "topup", "gift"];

pub fn action(row: &Row, input: &Input) -> Result<Kind, Fault> {
    let action = required(Some(text(row, input)?).filter(|action| !action.is_empty()), input)?;
    let cause = match ACTIONS.iter().find(|(_, names)| names.iter().any(|name| name.eq_ignore_ascii_case(action))) {
        Some(&(kind, _)) => return Ok(kind),
        None if ACTIONS_OF_BALANCES.contains(&simplified(action).as_str()) => {
            "is an action that this version does not support"
        }
        None => "is not an action; expected create, change, delete, purchase, renew, unsubscribe or voucher",
    };
    Err(bad_value(input, action.as_bytes(), cause))
}

/// Fills in a record's mark, and a voucher's amount.
pub fn read_terms(values: &mut Values, row: &Row, plan: &Plan, record: &mut Record) -> Result<(), Fault> {
    let mut whole = |field: Field, least: u64, most: u64| {
        let input = &plan[field];
        let check = |number: Quantity| {
            let fault =
                || bad_value(input, cell(row, input), format_args!("is not a whole number from {least} to {most}"));
            number.to_whole().filter(|number| (least..=most).contains(number)).ok_or_else(fault)
        };
        values.quantity(row, input)?.map(check).transpose()
    };
    let mut terms = Terms::default();
    match record.kind {
        Kind::Change => terms.in_use = whole(Field::InUse, 0, Terms::MAX_IN_USE)?,
        Kind::Purchase | Kind::Renew => {
            if record.kind == Kind::Renew {
                let day = match cell(row, &plan[Field::ExpiryDay]).to_ascii_lowercase().as_slice() {
                    b"yes" | b"true" => Some(1),
                    b"no" | b"false" => None,
                    _ => whole(Field::ExpiryDay, 1, 31)?,
                };
                terms.expiry_day = day.map(|day| day as u8);
            }
            // Empty is left to the order desk, which knows that a pack has its own length.
            let months = whole(Field::Months, terms.expiry_day.is_none().into(), Terms::MAX_MONTHS)?;
            terms.months = months.unwrap_or(0) as u16;
        }
        Kind::Voucher => {
            let (amount, expires) = (&plan[Field::Amount], &plan[Field::Expires]);
            record.quantity = required(values.quantity(row, amount)?, amount)?;
            let end = values.time(row, expires)?.map(|time| time.second);
            if end.is_some_and(|end| end <= record.start) {
                return Err(bad_value(expires, cell(row, expires), "is not after the voucher's own time"));
            }
            record.mark = VoucherTerms::mark(end, &values.id(row, &plan[Field::RecordId])?);
            return Ok(());
        }
        _ => {}
    }
    record.mark = match record.kind {
        Kind::Renew => terms.renewal_mark(&values.id(row, &plan[Field::RecordId])?),
        _ => terms.mark(),
    };
    Ok(())
}
