//! Options that must stay at or above another item of their resource.

use serde_json::json;

use super::order::{Order, OrderResult};
use super::processor::OrderProcessor;
use super::subscription::Item;
use crate::base::money::Exact;
use crate::base::notice::{Notice, NoticeKind, PendingNotice};
use crate::billing::usage::Kind;

impl OrderProcessor<'_> {
    /// An option that was left alone is switched off if its base has passed it. One that was set too low is refused.
    pub(super) fn check_options(&mut self, order: &Order, old: &[Item], new: &mut Vec<Item>) -> OrderResult {
        for option in new.clone() {
            let Some(base) = self.base_above(order, &option, new)? else { continue };
            if !old.contains(&option) {
                return Err(too_low(&option, base));
            }
            self.notify_switched_off(order, &option, base);
            new.retain(|item| *item != option);
        }
        Ok(())
    }

    /// Does the same for an option that has a term of its own, once an order has been carried out.
    pub(super) fn check_options_bought_apart(&mut self, order: &Order) -> OrderResult {
        let sets_quantities = order.kind == Kind::Purchase || order.kind == Kind::Change;
        if !sets_quantities {
            return Ok(());
        }
        let mut places = Vec::new();
        let mut items = Vec::new();
        for (place, subscription) in self.open_subscriptions(order) {
            if subscription.is_running_at(order.time) {
                places.extend(std::iter::repeat_n(place, subscription.items.len()));
                items.extend_from_slice(&subscription.items);
            }
        }
        for (place, option) in places.into_iter().zip(&items) {
            let Some(base) = self.base_above(order, option, &items)? else { continue };
            if order.rows.iter().any(|row| self.product_of(row) == option.product) {
                return Err(too_low(option, base));
            }
            if self.pricer(order).monthly_price_of(option)? > Exact::ZERO {
                return Err(format!(
                    "`{}` would pass `{}`, which is paid for a term of its own; raise or unsubscribe that first",
                    base.product, option.product
                ));
            }
            self.notify_switched_off(order, option, base);
            self.switch_off(order, place, option);
        }
        Ok(())
    }

    /// The base of `option` among `items`, if it has a higher quantity than the option.
    fn base_above<'i>(&self, order: &Order, option: &Item, items: &'i [Item]) -> OrderResult<Option<&'i Item>> {
        let Some(base) = &self.pricer(order).offer(&option.product)?.prepaid.at_least else { return Ok(None) };
        Ok(items.iter().find(|item| item.product == *base && item.quantity > option.quantity))
    }

    /// A subscription that holds nothing else ends with its option.
    fn switch_off(&mut self, order: &Order, place: usize, option: &Item) {
        let subscription = &mut self.subscriptions_mut(order.id)[place];
        let ended = subscription.release(order.time);
        if subscription.items.len() == 1 {
            subscription.cancel(order.time);
        } else {
            subscription.items.retain(|item| item != option);
        }
        self.holdings.extend(ended);
    }

    fn notify_switched_off(&mut self, order: &Order, option: &Item, base: &Item) {
        let resource = order.id;
        let time = self.zone.format(order.time);
        let message = format!(
            "`{}` of {resource} was switched off, because `{}` was raised to {}, above its {}.",
            option.product, base.product, base.quantity, option.quantity
        );
        let occasion = format!("{}\0{resource}\0{}\0{time}", order.account, option.product);
        let details = json!({"resource_id": resource, "product": option.product});
        let notice = Notice::new(NoticeKind::OptionSwitchedOff, &occasion, time, message, details);
        self.notices.push(PendingNotice::new(order.time, notice.about(order.account)));
    }
}

fn too_low(option: &Item, base: &Item) -> String {
    format!(
        "`{}` must be at least `{}`, which is {}, and the order has {}",
        option.product, base.product, base.quantity, option.quantity
    )
}
