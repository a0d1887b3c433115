"""The features from which a history draws."""

import random
from enum import Enum, auto


class Feature(Enum):
    INTERVALS = auto()
    EVENTS = auto()
    SAMPLES = auto()
    VOLUMES = auto()
    DATED_PRICES = auto()
    DISCOUNTS = auto()
    TIME_TIERS = auto()
    VOLUME_TIERS = auto()
    STEP = auto()
    MINIMUM = auto()
    DAY_CYCLE = auto()
    MONTH_CYCLE = auto()
    ITEMS = auto()
    MAX_GAP = auto()
    ADD_ONS = auto()
    ALLOWANCES = auto()
    QUOTAS = auto()
    PACKS = auto()
    SUBSCRIPTIONS = auto()
    AUTO_RENEWAL = auto()
    REUSED_IDS = auto()
    CARRY = auto()
    FUNDED = auto()
    ARREARS = auto()
    TOP_UPS = auto()
    GIFTS = auto()
    VOUCHERS = auto()
    ALERTS = auto()
    LABELS = auto()
    REPEATS = auto()
    CONFLICTS = auto()
    CONFIG_CHANGES = auto()
    BACKFILLS = auto()


SHAPES = [Feature.INTERVALS, Feature.EVENTS, Feature.SAMPLES, Feature.VOLUMES]

# Without these a feature would be in the config and never in a bill.
NEEDS = {
    Feature.TIME_TIERS: [Feature.EVENTS],
    Feature.VOLUME_TIERS: [Feature.VOLUMES],
    Feature.STEP: [Feature.INTERVALS],
    Feature.MINIMUM: [Feature.EVENTS],
    Feature.ITEMS: [Feature.EVENTS],
    Feature.MAX_GAP: [Feature.SAMPLES],
    Feature.ADD_ONS: [Feature.EVENTS],
    Feature.ALLOWANCES: [Feature.VOLUMES, Feature.EVENTS],
    Feature.QUOTAS: [Feature.VOLUMES],
    Feature.PACKS: [Feature.VOLUMES],
    Feature.AUTO_RENEWAL: [Feature.SUBSCRIPTIONS],
    Feature.REUSED_IDS: [Feature.SUBSCRIPTIONS],
    Feature.FUNDED: [Feature.TOP_UPS],
    Feature.ARREARS: [Feature.FUNDED, Feature.TOP_UPS],
    Feature.ALERTS: [Feature.TOP_UPS],
}

# These combine with any pricing, so even the histories with few features often have them.
COMMON = {Feature.FUNDED: 0.25, Feature.CONFIG_CHANGES: 0.35, Feature.BACKFILLS: 0.25, Feature.REPEATS: 0.2}


def draw_features(chance: random.Random) -> set[Feature]:
    """Half of the histories have few features, because one feature can move a whole account to another path."""
    others = [feature for feature in Feature if feature not in SHAPES]
    count = chance.choice([1, 1, 2, 2, 3, 5, 8, 12, 16, 24])
    drawn = chance.sample(others, count) + chance.sample(SHAPES, chance.randint(1, 4))
    for feature, probability in COMMON.items():
        if chance.random() < probability:
            drawn.append(feature)
    features = set(drawn)
    for feature in drawn:
        features.update(NEEDS.get(feature, []))
    return features
