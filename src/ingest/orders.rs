//! The columns of events and orders.

use super::header::{Input, Plan};
use super::rows::required;
use super::split::Row;
use super::values::{Fault, Values, bad_value, cell, text};
use crate::base::money::{Currency, Quantity};
use crate::billing::usage::{Kind, OrderTerms, Record};
use crate::config::Field;

const ACTIONS: [(Kind, &[&str]); 11] = [
    (Kind::Open, &["create", "创建"]),
    (Kind::Change, &["change", "变更"]),
    (Kind::Delete, &["delete", "删除"]),
    (Kind::Purchase, &["purchase", "购买", "新购"]),
    (Kind::Renew, &["renew", "续费"]),
    (Kind::Unsubscribe, &["unsubscribe", "退订"]),
    (Kind::Voucher, &["voucher", "代金券"]),
    (Kind::TopUp, &["topup", "充值"]),
    (Kind::Gift, &["gift", "赠送金", "赠送"]),
    (Kind::AutoRenew, &["autorenew", "自动续费", "开通自动续费"]),
    (Kind::AutoRenewOff, &["autorenewoff", "关闭自动续费", "取消自动续费"]),
];

pub fn action(row: &Row, input: &Input) -> Result<Kind, Fault> {
    let action = required(Some(text(row, input)?).filter(|action| !action.is_empty()), input)?;
    let named = |action: &str| {
        ACTIONS
            .iter()
            .find(|(_, names)| names.iter().any(|name| name.eq_ignore_ascii_case(action)))
            .map(|&(kind, _)| kind)
    };
    named(action).or_else(|| named(&action.replace(['-', '_', ' '], ""))).ok_or_else(|| {
        let names = Vec::from_iter(ACTIONS.iter().map(|(kind, _)| kind.name())).join(", ");
        bad_value(input, action.as_bytes(), format_args!("is not an action; expected one of {names}"))
    })
}

/// Fills in a record's terms, and the amount of money.
pub fn read_terms(
    values: &mut Values,
    row: &Row,
    plan: &Plan,
    currency: &Currency,
    record: &mut Record,
) -> Result<(), Fault> {
    let mut whole = |field: Field, least: u64, most: u64| {
        let input = &plan[field];
        let check = |number: Quantity| {
            let fault =
                || bad_value(input, cell(row, input), format_args!("is not a whole number from {least} to {most}"));
            number.to_whole().filter(|number| (least..=most).contains(number)).ok_or_else(fault)
        };
        values.quantity(row, input)?.map(check).transpose()
    };
    let mut terms = OrderTerms::default();
    match record.kind {
        Kind::Change => terms.in_use = whole(Field::InUse, 0, OrderTerms::MAX_IN_USE)?,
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
            let months = whole(Field::Months, terms.expiry_day.is_none().into(), OrderTerms::MAX_MONTHS)?;
            terms.months = months.unwrap_or(0) as u16;
        }
        Kind::AutoRenew => {
            terms.months = whole(Field::Months, 1, OrderTerms::MAX_MONTHS)?.unwrap_or(0) as u16;
            terms.times = whole(Field::Times, 1, OrderTerms::MAX_MONTHS)?;
        }
        Kind::TopUp | Kind::Gift => {
            let amount = &plan[Field::Amount];
            record.quantity = required(values.quantity(row, amount)?, amount)?;
            if !record.quantity.units().is_multiple_of(10_u128.pow(Quantity::PLACES - currency.places)) {
                let cause = format_args!("has more than the {} decimal places of {}", currency.places, currency.code);
                return Err(bad_value(amount, cell(row, amount), cause));
            }
            record.set_payment_terms(None, &values.id(row, &plan[Field::RecordId])?);
            return Ok(());
        }
        Kind::Voucher => {
            let (amount, expires) = (&plan[Field::Amount], &plan[Field::Expires]);
            record.quantity = required(values.quantity(row, amount)?, amount)?;
            let end = values.time(row, expires)?.map(|time| time.second);
            if end.is_some_and(|end| end <= record.start) {
                return Err(bad_value(expires, cell(row, expires), "is not after the voucher's own time"));
            }
            record.set_payment_terms(end, &values.id(row, &plan[Field::RecordId])?);
            return Ok(());
        }
        _ => {}
    }
    if record.kind == Kind::Renew {
        record.set_renewal_terms(terms, &values.id(row, &plan[Field::RecordId])?);
    } else {
        record.set_order_terms(terms);
    }
    Ok(())
}
