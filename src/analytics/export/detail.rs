//! The detailed bill: as published, or summed in another way.

use std::collections::BTreeMap;

use super::{Exporter, Grouping, Sheet};
use crate::Result;
use crate::analytics::frames::{Rows, TimeAndGroup};
use crate::base::calendar::{Month, Period};
use crate::base::money::{Amounts, Money, Usage};
use crate::query::charges::{Charge, Subject, Valuation};
use crate::storage::bills::{DETAIL_HEADER, FileKind, Tally};

/// The place of `list_price` among the columns of the detailed bill.
const FIRST_AMOUNT: usize = 13;

pub fn columns(grouping: Grouping, is_daily: bool) -> Vec<&'static str> {
    let mut names = Vec::from_iter(DETAIL_HEADER.trim_end().split(','));
    let first_left_out = match grouping {
        Grouping::Usage => FIRST_AMOUNT,
        Grouping::Resource => 7,
        Grouping::Product => 5,
    };
    names.drain(first_left_out..FIRST_AMOUNT);
    if is_daily {
        names.insert(1, "day");
    }
    names
}

impl Exporter<'_> {
    pub(super) fn detail(&self, grouping: Grouping, is_daily: bool, sheet: &mut dyn Sheet) -> Result<Tally> {
        if grouping != Grouping::Usage || is_daily {
            return self.request.months.iter().map(|&month| self.regrouped(month, grouping, is_daily, sheet)).sum();
        }
        self.each(|state, month| {
            let mut tally = Tally::default();
            for (_, file) in
                state.store.published_in(month)?.iter().filter(|(_, file)| file.kind == FileKind::Detail { month })
            {
                state.read_rows(file, |cells| {
                    if !self.request.wants(cells[1]) {
                        return Ok(());
                    }
                    let amount =
                        |place: usize| Money::parse(cells[FIRST_AMOUNT + place].as_bytes()).unwrap_or_default();
                    tally.add(Amounts { list_price: amount(0), discount: amount(1), payable: amount(3) });
                    sheet.row(cells)
                })?;
            }
            Ok(tally)
        })
    }

    fn regrouped(&self, month: Month, grouping: Grouping, is_daily: bool, sheet: &mut dyn Sheet) -> Result<Tally> {
        let zone = self.states.config.zone;
        let currency = &self.states.config.currency;
        let charges =
            self.states.charges(month, Valuation::Original)?.only(|subject| self.request.wants(&subject.account));
        let key = |Subject { account, resource, rate, .. }: &Subject| {
            let price =
                if grouping == Grouping::Usage { Some((rate.basis, rate.price, rate.usage_unit())) } else { None };
            let resource = if grouping == Grouping::Product { None } else { Some(resource.clone()) };
            (account.clone(), resource, rate.product.clone(), rate.basis.billing_mode(), price)
        };
        let mut members: BTreeMap<_, Vec<usize>> = BTreeMap::new();
        for (index, subject) in charges.subjects.iter().enumerate() {
            members.entry(key(subject)).or_default().push(index);
        }
        let groups = Vec::from_iter(members.into_values());
        let mut group_of = vec![0; charges.subjects.len()];
        for (group, subjects) in (0..).zip(&groups) {
            for &subject in subjects {
                group_of[subject] = group;
            }
        }

        let mut rows = Rows::default();
        for charge in &charges.rows {
            let used = Charge { time: charge.used_at, ..*charge };
            used.cut(
                |time| if is_daily { zone.day_of(time) } else { Period::ALWAYS },
                |day, count| {
                    let amounts = charge.amounts.times(count);
                    let usage = charge.usage.times(count);
                    let [list_price, discount, payable] =
                        [amounts.list_price, amounts.discount, amounts.payable].map(Money::units);
                    let key = TimeAndGroup { time: day.start, group: group_of[charge.subject as usize] }.key();
                    rows.add(key, [list_price, discount, payable, usage.whole_seconds, usage.fraction_seconds]);
                },
            );
        }
        let mut tally = Tally::default();
        for (key, [list_price, discount, payable, whole_seconds, fraction_seconds]) in rows.totals()? {
            let [list_price, discount, payable] = [list_price, discount, payable].map(Money::from_units);
            let amounts = Amounts { list_price, discount, payable };
            let usage = Usage { whole_seconds, fraction_seconds };
            if amounts == Amounts::default() && usage.is_zero() {
                continue;
            }
            let place = TimeAndGroup::from_key(key);
            let latest_first = || groups[place.group as usize].iter().rev().map(|&index| &charges.subjects[index]);
            let Some(Subject { account, resource, name, rate, .. }) =
                latest_first().find(|subject| !subject.name.is_empty()).or(latest_first().next())
            else {
                continue;
            };
            let unit = rate.usage_unit();
            let mut cells = vec![month.to_string()];
            if is_daily {
                cells.push(zone.date(place.time).to_string());
            }
            cells.extend([account, &*rate.service, &rate.product, rate.basis.billing_mode()].map(str::to_owned));
            if grouping != Grouping::Product {
                cells.extend([resource.to_string(), name.clone()]);
            }
            if grouping == Grouping::Usage {
                let price_unit = format!("{}/{unit}", currency.code);
                cells.extend([rate.spec.clone(), rate.basis.name().into(), rate.price.to_string(), price_unit]);
                cells.extend([usage.to_string(), unit]);
            }
            cells.extend([list_price, discount, amounts.round_off()].map(|amount| amount.to_string()));
            cells.extend([payable.to_text(currency.places), currency.code.clone()]);
            sheet.row(&Vec::from_iter(cells.iter().map(String::as_str)))?;
            tally.add(amounts);
        }
        Ok(tally)
    }
}
