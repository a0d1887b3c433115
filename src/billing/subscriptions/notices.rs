//! What is announced as a subscription goes through its stages.

use serde_json::{Value, json};

use super::lifecycle::{Milestone, ServiceStage};
use super::order::Order;
use super::processor::OrderProcessor;
use super::subscription::{Item, Subscription};
use crate::base::calendar::Period;
use crate::base::notice::{Notice, NoticeKind, PendingNotice};

/// What a notice has to say about a subscription.
pub(super) struct News {
    pub kind: NoticeKind,
    /// It completes a sentence that begins "The subscription of …".
    pub predicate: String,
    pub details: Value,
    /// A term has one notice of each kind, unless this tells several apart.
    pub repeat_key: String,
}

impl News {
    pub fn new(kind: NoticeKind, predicate: String, details: Value) -> Self {
        Self { kind, predicate, details, repeat_key: String::new() }
    }
}

impl OrderProcessor<'_> {
    /// Raises the notices that a resource's subscriptions have at a time.
    /// The order has no rows, and only names the resource, the time and the catalog.
    pub fn pass(&mut self, order: &Order) {
        let mut notices = Vec::new();
        for subscription in self.subscriptions_of(order.id) {
            for &milestone in subscription.milestones() {
                if subscription.time_of(milestone) != order.time {
                    continue;
                }
                let news = match milestone {
                    Milestone::ExpiryWarning => self.expiry_warning(subscription),
                    Milestone::Enters(stage) => self.stage_news(order, subscription, stage),
                };
                notices.push(self.notice(order, subscription, news));
            }
        }
        self.notices.extend(notices);
    }

    /// A renewal that was in time still restores, if it came so late that the expiry had been announced.
    pub(super) fn notify_renewed(&mut self, order: &Order, old_term: Period, renewed: &Subscription) {
        let news = self.stage_news(order, renewed, renewed.stage_at(order.time));
        let mut notice = self.notice(order, renewed, news);
        if order.time < old_term.end {
            notice.only_after = Some(Notice::id_of(NoticeKind::SubscriptionExpired, &occasion(order, old_term)));
        }
        self.notices.push(notice);
    }

    fn expiry_warning(&self, subscription: &Subscription) -> News {
        let predicate = format!("expires at {}. Renew it to keep it", self.zone.format(subscription.term.end));
        News::new(NoticeKind::SubscriptionExpiring, predicate, json!({}))
    }

    fn stage_news(&self, order: &Order, subscription: &Subscription, stage: ServiceStage) -> News {
        let next_stage = subscription.stage_after(stage);
        let deadline = next_stage.map(|next| self.zone.format(subscription.start_of(next)));
        let fallback = subscription.fallback(self.prices, order.catalog);
        let details = json!({
            "stage": stage,
            "action": stage.action(),
            "since": self.zone.format(order.time),
            "next_stage": next_stage,
            "deadline": deadline,
            "fallback": fallback,
        });
        let deadline = deadline.unwrap_or_default();
        let (kind, predicate) = match stage {
            ServiceStage::Active => {
                (NoticeKind::SubscriptionRestored, format!("was renewed, and runs until {deadline}"))
            }
            ServiceStage::Grace | ServiceStage::Retention | ServiceStage::Released if subscription.is_pack() => {
                (NoticeKind::SubscriptionExpired, "has expired, and what was left of it has lapsed".into())
            }
            ServiceStage::Grace => (
                NoticeKind::SubscriptionExpired,
                format!("has expired, and is frozen at {deadline} unless it is renewed"),
            ),
            ServiceStage::Retention => (
                NoticeKind::SubscriptionFrozen,
                format!("is frozen, and is released at {deadline} unless it is renewed"),
            ),
            ServiceStage::Released => match fallback {
                Some(product) => (NoticeKind::SubscriptionReleased, format!("is released, and falls to `{product}`")),
                None => (NoticeKind::SubscriptionReleased, "is released".into()),
            },
        };
        News::new(kind, predicate, details)
    }

    pub(super) fn notice(&self, order: &Order, subscription: &Subscription, news: News) -> PendingNotice {
        let products = Item::products(&subscription.items);
        let message = format!(
            "The subscription of {} to {} for {} {}.",
            order.account,
            products.join(" and "),
            order.id,
            news.predicate
        );
        let expires = self.zone.format(subscription.term.end);
        let details = json!({"resource_id": order.id, "products": products, "expires": expires});
        let occasion = occasion(order, subscription.term) + &news.repeat_key;
        let mut notice = Notice::new(news.kind, &occasion, self.zone.format(order.time), message, details);
        if let Value::Object(more_details) = news.details {
            notice.details.extend(more_details);
        }
        PendingNotice::new(order.time, notice.about(order.account))
    }
}

/// Tells one term of a resource from every other. The ids of its notices are made from it.
fn occasion(order: &Order, term: Period) -> String {
    format!("{}\0{}\0{} {}", order.account, order.id, term.start, term.end)
}
