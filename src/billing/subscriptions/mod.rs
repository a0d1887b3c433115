//! Orders into lines: purchases, renewals, changes and refunds, and the money that pays for them.

mod change;
mod dates;
mod lifecycle;
mod line;
mod options;
mod payment;
mod pricing;
mod processor;
mod purchase;
mod refund;
mod subscription;
mod wallet;

pub use lifecycle::ServiceStage;
pub use line::{OrderCharge, OrderLine};
pub use payment::{Funding, SHORTFALL};
pub use processor::{Order, OrderProcessor, PackUses};
pub use subscription::{Contracts, Holding, Paid, Subscription};
