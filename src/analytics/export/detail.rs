//! The detailed bill: as published, or summed in another way.

use std::collections::BTreeMap;

use super::{Exporter, Grouping, Sheet};
use crate::Result;
use crate::analytics::frames::Rows;
use crate::base::calendar::{Month, Period};
use crate::base::money::{Amounts, Money, Usage};
use crate::query::charges::{Subject, Valuation};
use crate::storage::bills::{DETAIL_HEADER, FileKind, Tally};

pub fn columns(grouping: Grouping, is_daily: bool) -> Vec<&'static str> {
    let mut names = Vec::from_iter(DETAIL_HEADER.trim_end().split(','));
    drop(names.drain([13, 7, 5][grouping as usize]..13));
    names.splice(1..1, is_daily.then_some("day"));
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
                    let [list_price, discount, payable] =
                        [13, 14, 16].map(|at| Money::parse(cells[at].as_bytes()).unwrap_or_default());
                    tally.add(Amounts { list_price, discount, payable });
                    sheet.row(cells)
                })?;
            }
            Ok(tally)
        })
    }

    fn regrouped(&self, month: Month, grouping: Grouping, is_daily: bool, sheet: &mut dyn Sheet) -> Result<Tally> {
        let (zone, currency) = (self.states.config.zone, &self.states.config.currency);
        let charges =
            self.states.charges(month, Valuation::Original)?.only(|subject| self.request.wants(&subject.account));
        let key = |Subject { account, resource, rate, .. }: &Subject| {
            let price = (grouping == Grouping::Usage).then(|| (rate.basis, rate.price, rate.usage_unit()));
            let resource = (grouping != Grouping::Product).then(|| resource.clone());
            (account.clone(), resource, rate.product.clone(), rate.basis.billing_mode(), price)
        };
        let mut members: BTreeMap<_, Vec<usize>> = BTreeMap::new();
        charges
            .subjects
            .iter()
            .enumerate()
            .for_each(|(index, subject)| members.entry(key(subject)).or_default().push(index));
        let (groups, mut group_of) = (Vec::from_iter(members.into_values()), vec![0; charges.subjects.len()]);
        groups.iter().zip(0_u64..).for_each(|(own, group)| own.iter().for_each(|&index| group_of[index] = group));

        let (mut rows, whole) = (Rows::default(), Period::ALWAYS);
        for charge in &charges.rows {
            let used = crate::query::charges::Charge { time: charge.used_at, ..*charge };
            used.cut(
                |time| if is_daily { zone.day_of(time) } else { whole },
                |day, count| {
                    let (amounts, usage) = (charge.amounts.times(count), charge.usage.times(count));
                    let [list_price, discount, payable] =
                        [amounts.list_price, amounts.discount, amounts.payable].map(Money::units);
                    let key = (day.start as u64) << 32 | group_of[charge.subject as usize];
                    rows.push(key, [list_price, discount, payable, usage.whole_seconds, usage.fraction_seconds]);
                },
            );
        }
        let mut tally = Tally::default();
        for (key, [list_price, discount, payable, whole_seconds, fraction_seconds]) in rows.totals()? {
            let [list_price, discount, payable] = [list_price, discount, payable].map(Money::from_units);
            let (amounts, usage) =
                (Amounts { list_price, discount, payable }, Usage { whole_seconds, fraction_seconds });
            if amounts == Amounts::default() && usage.is_zero() {
                continue;
            }
            let own = || groups[key as u32 as usize].iter().rev().map(|&index| &charges.subjects[index]);
            let Some(Subject { account, resource, name, rate, .. }) =
                own().find(|own| !own.name.is_empty()).or(own().next())
            else {
                continue;
            };
            let (unit, mut cells) = (rate.usage_unit(), vec![month.to_string()]);
            cells.extend(is_daily.then(|| zone.date((key >> 32) as i64).to_string()));
            cells.extend([account, &*rate.service, &rate.product, rate.basis.billing_mode()].map(str::to_owned));
            if grouping != Grouping::Product {
                cells.extend([resource.to_string(), name.clone()]);
            }
            if grouping == Grouping::Usage {
                let price = [rate.price.to_string(), format!("{}/{unit}", currency.code)];
                cells.extend(
                    [rate.spec.clone(), rate.basis.name().into()]
                        .into_iter()
                        .chain(price)
                        .chain([usage.to_string(), unit]),
                );
            }
            cells.extend([list_price, discount, amounts.round_off()].map(|own| own.to_string()));
            cells.extend([payable.to_text(currency.places), currency.code.clone()]);
            sheet.row(&Vec::from_iter(cells.iter().map(String::as_str)))?;
            tally.add(amounts);
        }
        Ok(tally)
    }
}
