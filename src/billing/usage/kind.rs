//! The kinds of record. Every question about a kind is an exhaustive match, so that a new kind must answer each.

/// The numbers are stored.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Kind {
    Interval = 0,
    /// A `create`, or an interval with no end.
    Open = 1,
    Change = 2,
    Delete = 3,
    /// Samples that follow one another without a gap.
    Samples = 4,
    Volume = 5,
    Purchase = 6,
    Renew = 7,
    Unsubscribe = 8,
    Voucher = 9,
    /// Round-off that was charged in its hour.
    Carried = 10,
    TopUp = 11,
    Gift = 12,
    AutoRenew = 13,
    AutoRenewOff = 14,
    /// Stands in for a resource that has lines to come and no record at hand. It is never stored.
    Placeholder = 15,
}

/// The kinds that the rest of the engine treats alike.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Family {
    Interval,
    Event,
    Samples,
    Volume,
    SubscriptionOrder,
    Payment,
    /// The engine made it, and no file did.
    Internal,
}

impl Kind {
    const STORED: [Self; 15] = [
        Self::Interval,
        Self::Open,
        Self::Change,
        Self::Delete,
        Self::Samples,
        Self::Volume,
        Self::Purchase,
        Self::Renew,
        Self::Unsubscribe,
        Self::Voucher,
        Self::Carried,
        Self::TopUp,
        Self::Gift,
        Self::AutoRenew,
        Self::AutoRenewOff,
    ];

    #[inline]
    pub fn stored_number(self) -> u8 {
        self as u8
    }

    #[inline]
    pub fn from_stored_number(number: u8) -> Option<Self> {
        Self::STORED.into_iter().find(|kind| kind.stored_number() == number)
    }

    #[inline]
    fn family(self) -> Family {
        match self {
            Self::Interval => Family::Interval,
            Self::Open | Self::Change | Self::Delete => Family::Event,
            Self::Samples => Family::Samples,
            Self::Volume => Family::Volume,
            Self::Purchase | Self::Renew | Self::Unsubscribe | Self::AutoRenew | Self::AutoRenewOff => {
                Family::SubscriptionOrder
            }
            Self::Voucher | Self::TopUp | Self::Gift => Family::Payment,
            Self::Carried | Self::Placeholder => Family::Internal,
        }
    }

    /// Whether it acts on a subscription or a wallet. A `change` does too, if its resource is prepaid.
    #[inline]
    pub fn is_order(self) -> bool {
        matches!(self.family(), Family::SubscriptionOrder | Family::Payment)
    }

    /// Whether it is money for an account, which names no resource.
    #[inline]
    pub fn is_money(self) -> bool {
        self.family() == Family::Payment
    }

    /// Whether its effect has no end of its own.
    #[inline]
    pub fn is_event(self) -> bool {
        self.family() == Family::Event
    }

    /// Whether it is an interval, a `create`, a `change` or a `delete`.
    #[inline]
    pub fn is_period_or_event(self) -> bool {
        matches!(self.family(), Family::Interval | Family::Event)
    }

    /// Whether it says what runs when: it is a period, an event or samples.
    #[inline]
    pub fn has_timeline(self) -> bool {
        matches!(self.family(), Family::Interval | Family::Event | Family::Samples)
    }

    /// Whether its row is incomplete without a product.
    #[inline]
    pub fn needs_product(self) -> bool {
        match self {
            Self::Interval | Self::Open | Self::Samples | Self::Volume | Self::Purchase => true,
            Self::Change
            | Self::Delete
            | Self::Renew
            | Self::Unsubscribe
            | Self::Voucher
            | Self::Carried
            | Self::TopUp
            | Self::Gift
            | Self::AutoRenew
            | Self::AutoRenewOff
            | Self::Placeholder => false,
        }
    }

    /// Its place among the records of one second. An interval and a `create` both start something, and so they tie.
    #[inline]
    pub fn rank(self) -> u8 {
        match self {
            Self::Interval | Self::Open => 1,
            Self::Change => 2,
            Self::Delete => 3,
            Self::Samples => 4,
            Self::Volume => 5,
            Self::Purchase => 6,
            Self::Renew => 7,
            Self::Unsubscribe => 8,
            Self::Voucher => 9,
            Self::Carried => 10,
            Self::TopUp => 11,
            Self::Gift => 12,
            Self::AutoRenew => 13,
            Self::AutoRenewOff => 14,
            Self::Placeholder => 15,
        }
    }

    pub fn name(self) -> &'static str {
        match self {
            Self::Interval => "interval",
            Self::Open => "create",
            Self::Change => "change",
            Self::Delete => "delete",
            Self::Samples => "samples",
            Self::Volume => "volume",
            Self::Purchase => "purchase",
            Self::Renew => "renew",
            Self::Unsubscribe => "unsubscribe",
            Self::Voucher => "voucher",
            Self::Carried => "carry",
            Self::TopUp => "top-up",
            Self::Gift => "gift",
            Self::AutoRenew => "auto-renew",
            Self::AutoRenewOff => "auto-renew-off",
            Self::Placeholder => "",
        }
    }
}
