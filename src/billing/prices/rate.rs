//! A product at one price, as bills show it.

use serde::{Deserialize, Serialize};

use crate::base::calendar::Period;
use crate::base::money::UnitPrice;
use crate::config::{Metering, Product};

pub type RateId = u32;

/// What a listing charges for.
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
        ["duration", "volume", "minimum", "carry", "subscription"][self as usize]
    }

    pub fn billing_mode(self) -> &'static str {
        if self == Self::Subscription { "prepaid" } else { "pay-per-use" }
    }
}

impl From<Metering> for Basis {
    fn from(metering: Metering) -> Self {
        if metering == Metering::Volume { Self::Volume } else { Self::Duration }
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
