//! Orders into lines: purchases, renewals, changes and refunds, and the money that pays for them.

mod change;
mod dates;
mod desk;
mod lifecycle;
mod line;
mod options;
mod payment;
mod pricing;
mod purchase;
mod refund;
mod subscription;
mod wallet;

pub use desk::{Desk, Order, PackUses};
pub use lifecycle::Stage;
pub use line::{OrderCharge, OrderLine};
pub use payment::{Funding, SHORTFALL};
pub use subscription::{Contracts, Holding, Paid, Subscription};
