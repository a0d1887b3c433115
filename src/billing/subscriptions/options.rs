//! Options that must stay at or above another item of their resource.

use serde_json::json;

use super::processor::{Order, OrderProcessor, OrderResult};
use super::subscription::Item;
use crate::base::money::Exact;
use crate::base::notice::{Notice, NoticeKind, PendingNotice};
use crate::billing::usage::Kind;

fn too_low(option: &Item, base: &Item) -> String {
    format!(
        "`{}` must be at least `{}`, which is {}, and the order has {}",
        option.product, base.product, base.quantity, option.quantity
    )
}

impl OrderProcessor<'_> {
    /// The one of `items` that `option` may not be below, if it is.
    fn passed_by<'i>(&self, order: &Order, option: &Item, items: &'i [Item]) -> OrderResult<Option<&'i Item>> {
        let floor = self.offer(order, &option.product)?.prepaid.at_least.as_ref();
        Ok(items.iter().find(|base| Some(&base.product) == floor && base.quantity > option.quantity))
    }

    /// An option that was left alone is switched off if its base has passed it. One that was set too low is refused.
    pub(super) fn check_options(&mut self, order: &Order, old: &[Item], new: &mut Vec<Item>) -> OrderResult {
        for option in new.clone() {
            let Some(base) = self.passed_by(order, &option, new)? else { continue };
            if !old.contains(&option) {
                return Err(too_low(&option, base));
            }
            self.notify_switched_off(order, &option, base);
            new.retain(|item| *item != option);
        }
        Ok(())
    }

    /// The same, once an order has been carried out, for an option that has a term of its own.
    pub(super) fn check_options_bought_apart(&mut self, order: &Order) -> OrderResult {
        if !matches!(order.kind, Kind::Purchase | Kind::Change) {
            return Ok(());
        }
        let running = self.open(order.id, order.time).filter(|(_, one)| one.term.contains(order.time));
        let held = running.flat_map(|(place, one)| one.items.iter().map(move |item| (place, item.clone())));
        let (places, items): (Vec<usize>, Vec<Item>) = held.unzip();
        for (place, option) in places.into_iter().zip(&items) {
            let Some(base) = self.passed_by(order, option, &items)? else { continue };
            let is_named =
                |item: &Item| order.rows.iter().any(|row| self.prices.products.name(row.product) == item.product);
            if is_named(option) {
                return Err(too_low(option, base));
            } else if self.monthly(order, std::slice::from_ref(option))? > Exact::ZERO {
                return Err(format!(
                    "`{}` would pass `{}`, which is paid for a term of its own; raise or unsubscribe that first",
                    base.product, option.product
                ));
            }
            self.notify_switched_off(order, option, base);
            let subscription = &mut self.contracts.subscriptions.entry(order.id.to_owned()).or_default()[place];
            self.holdings.extend(subscription.release(order.time));
            match subscription.items.len() {
                1 => (subscription.term.end, subscription.is_cancelled) = (order.time, true),
                _ => subscription.items.retain(|item| item != option),
            }
        }
        Ok(())
    }

    fn notify_switched_off(&mut self, order: &Order, option: &Item, base: &Item) {
        let (&Order { account, id: resource, .. }, time) = (order, self.zone.format(order.time));
        let message = format!(
            "`{}` of {resource} was switched off, because `{}` was raised to {}, above its {}.",
            option.product, base.product, base.quantity, option.quantity
        );
        let (occasion, details) = (
            format!("{account}\0{resource}\0{}\0{time}", option.product),
            json!({"resource_id": resource, "product": option.product}),
        );
        let notice = Notice::new(NoticeKind::OptionSwitchedOff, &occasion, time, message, details);
        self.notices.push(PendingNotice::new(order.time, notice.about(account)));
    }
}
