//! A product at one price, as bills show it.

use serde::{Deserialize, Serialize};

use crate::base::calendar::Period;
use crate::base::money::{Quantity, UnitPrice};
use crate::config::{Metering, Product};

pub type RateId = u32;

/// No line may list at more than ten to this power for an hour, so that sums of lines stay within range.
pub const LINE_LIMIT_POWER: u32 = 20;

/// What a rate charges for.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Basis {
    Duration,
    Volume,
    Minimum,
    Carry,
    Subscription,
}

impl Basis {
    pub fn name(self) -> &'static str {
        match self {
            Self::Duration => "duration",
            Self::Volume => "volume",
            Self::Minimum => "minimum",
            Self::Carry => "carry",
            Self::Subscription => "subscription",
        }
    }

    pub fn billing_mode(self) -> &'static str {
        match self {
            Self::Subscription => "prepaid",
            Self::Duration | Self::Volume | Self::Minimum | Self::Carry => "pay-per-use",
        }
    }

    /// The `charge_type` of a pay-per-use line that corrects nothing.
    pub fn charge_type(self) -> &'static str {
        match self {
            Self::Minimum | Self::Carry => self.name(),
            Self::Duration | Self::Volume | Self::Subscription => "usage",
        }
    }
}

impl From<Metering> for Basis {
    fn from(metering: Metering) -> Self {
        match metering {
            Metering::Duration => Self::Duration,
            Metering::Volume => Self::Volume,
        }
    }
}

/// The state stores this as JSON.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Rate {
    pub product: String,
    pub basis: Basis,
    pub price: UnitPrice,
    pub service: String,
    pub spec: String,
    pub unit: String,
}

impl Rate {
    pub fn new(id: &str, product: &Product, basis: Basis, price: UnitPrice) -> Self {
        let (service, spec, unit) = (product.service.clone(), product.spec.clone(), product.unit.clone());
        Self { product: id.to_owned(), basis, price, service, spec, unit }
    }

    pub fn carry() -> Self {
        let [product, service, spec, unit] = Default::default();
        Self { product, basis: Basis::Carry, price: UnitPrice::default(), service, spec, unit }
    }

    /// What the price is per: `hour`, `GB-hour`, `GB`, `month`.
    pub fn usage_unit(&self) -> String {
        let time = if self.basis == Basis::Subscription { "month" } else { "hour" };
        match (self.basis, self.unit.as_str()) {
            (Basis::Minimum, _) => "resource".to_owned(),
            (Basis::Volume | Basis::Carry, "") => "unit".to_owned(),
            (Basis::Volume, unit) => unit.to_owned(),
            (_, "") => time.to_owned(),
            (_, unit) => format!("{unit}-{time}"),
        }
    }

    #[inline]
    pub fn is_within_limit(&self, quantity: Quantity) -> bool {
        self.price.covers(quantity, LINE_LIMIT_POWER)
    }

    /// Rates that agree in this share a row of the detailed bill. The rows are in this order.
    pub(super) fn detail_row(&self) -> (&str, Basis, UnitPrice) {
        (&self.product, self.basis, self.price)
    }

    /// Its product, if that is metered by volume.
    pub(crate) fn volume(&self) -> Option<&str> {
        (self.basis == Basis::Volume).then_some(&self.product)
    }

    /// The seconds that a line of this period is priced for. A volume's price has no time in it.
    #[inline]
    pub fn priced_seconds(&self, period: Period) -> u16 {
        if self.basis == Basis::Duration { period.seconds() as u16 } else { 3600 }
    }
}
