//! Orders into lines: purchases, renewals, changes and refunds, and the money that pays for them.

mod auto_renewal;
mod change;
mod dates;
mod lifecycle;
mod line;
mod notices;
mod options;
mod order;
mod pack;
mod payment;
mod pricing;
mod processor;
mod purchase;
mod refund;
mod subscription;
#[cfg(test)]
mod testing;
mod unsubscribe;
mod wallet;

pub use lifecycle::ServiceStage;
pub use line::{OrderCharge, OrderLine};
pub use order::Order;
pub use pack::PackUses;
pub use payment::{Funding, SHORTFALL};
pub use pricing::OrderPricer;
pub use processor::OrderProcessor;
pub use subscription::{Contracts, EndedSubscription, Holding, Paid, Subscription};
