"""The config of a history, and the changes that are made to it between runs."""

import random
from decimal import Decimal

from features import Feature
from timeline import DAY, MINUTE, Timeline

# The YAML text of each key's value.
Settings = dict[str, str]

SERVERS = ["vm", "vm-large"]
VOLUMES = ["traffic", "logs"]
EDITIONS = ["standard", "premium"]
PACKS = ["pack-small", "pack-large"]
POLICIES = ["huawei", "tencent-soc", "tencent-soc", "tencent-es", "tencent-es", "tencent-aegis"]
PRICES = ["0.05", "0.137", "0.4", "0.4", "0.61", "1", "0.00428"]


def mapping(settings: Settings) -> str:
    return "{" + ", ".join(f"{key}: {value}" for key, value in settings.items()) + "}"


class Catalog:
    def __init__(self, chance: random.Random, features: set[Feature], timeline: Timeline) -> None:
        self.chance = chance
        self.features = features
        self.timeline = timeline
        self.general: Settings = {
            "currency": "USD",
            "timezone": timeline.zone.key,
            "settle_delay": f"{timeline.settle_delay}s",
        }
        self.products: dict[str, Settings] = {}
        # Rows of a withheld product are rejected, and wait until a change of the config brings it.
        self.withheld: set[str] = set()
        self.discounts: dict[str, Settings] = {}
        self.account_ids = ["acme", "bolt", "core"][: chance.choice([1, 2, 2, 3])]
        self.accounts: dict[str, Settings] = {account: {} for account in self.account_ids}
        self.sample_period = chance.choice([MINUTE, 5 * MINUTE, 20 * MINUTE, 60 * MINUTE])

        self.add_pay_per_use_products()
        self.add_pricing_rules()
        self.add_prepaid_products()
        self.add_entitlements()
        self.add_account_terms()
        if Feature.DISCOUNTS in features:
            for _ in range(chance.randint(1, 3)):
                self.change_discount()
        if Feature.CONFIG_CHANGES in features and chance.random() < 0.25:
            self.withdraw_product()

    def text(self) -> str:
        lines = [f"{key}: {value}" for key, value in self.general.items()]
        lines.append("products:")
        for product, settings in self.products.items():
            # Earlier releases priced a step's extra seconds in the wrong tier, so no product has both.
            has_tiers = "tiers" in settings.get("per_hour", "")
            shown = {key: value for key, value in settings.items() if not (has_tiers and key == "step")}
            if product not in self.withheld:
                lines.append(f"  {product}: {mapping(shown)}")
        if self.discounts:
            lines.append("discounts:")
            lines.extend(f"  - {mapping(discount)}" for discount in self.discounts.values())
        listed = {account: terms for account, terms in self.accounts.items() if terms}
        if listed:
            lines.append("accounts:")
            lines.extend(f"  {account}: {mapping(terms)}" for account, terms in listed.items())
        return "\n".join(lines) + "\n"

    def some_of(self, names: list[str]) -> list[str]:
        """Mostly the first, which is used most, and each of the others now and then."""
        chosen = [name for name in names[1:] if self.chance.random() < 0.35]
        if not chosen or self.chance.random() < 0.8:
            chosen.append(names[0])
        return chosen

    def priced_by(self, key: str) -> list[str]:
        return [product for product, settings in self.products.items() if key in settings]

    def price_key(self, product: str) -> str:
        return "per_unit" if product in VOLUMES else "per_hour"

    def tiers(self, product: str) -> str:
        limits = [5, 12, 30, 80] if product in VOLUMES else [1, 2.5, 8, 20, 60]
        tiers = []
        for limit in sorted(self.chance.sample(limits, self.chance.randint(1, 2))):
            tiers.append(mapping({"up_to": str(limit), "price": self.chance.choice([*PRICES, "0"])}))
        tiers.append(mapping({"price": self.chance.choice(PRICES)}))
        return f"[{', '.join(tiers)}]"

    def price(self, product: str, has_tiers: bool) -> str:
        """A flat or tiered price, or a dated list of them."""

        def one_price() -> Settings:
            if has_tiers:
                return {"tiers": self.tiers(product)}
            return {"price": self.chance.choice(PRICES)}

        if Feature.DATED_PRICES not in self.features or self.chance.random() < 0.2:
            return mapping(one_price()) if has_tiers else one_price()["price"]
        prices = [mapping(one_price())]
        for time in sorted({self.timeline.moment() for _ in range(3)}):
            prices.append(mapping(one_price() | {"from": self.quoted_time(time)}))
        return f"[{', '.join(prices)}]"

    def quoted_time(self, time: int) -> str:
        return f'"{self.timeline.text(time)}"'

    def set_price(self, product: str, has_tiers: bool) -> None:
        self.products[product][self.price_key(product)] = self.price(product, has_tiers)

    def add_pay_per_use_products(self) -> None:
        for product in SERVERS:
            self.products[product] = {"service": "Compute"}
        if Feature.ITEMS in self.features:
            self.products["disk"] = {"service": "Storage", "item": "disk", "unit": "GB"}
        if Feature.ADD_ONS in self.features:
            self.products["screen"] = {"service": "Compute", "item": "screen", "requires": "[vm]"}
        for product in VOLUMES:
            self.products[product] = {"service": "Network", "unit": "GB"}
        for product in self.products:
            self.set_price(product, has_tiers=False)
        if Feature.ADD_ONS in self.features and self.chance.random() < 0.4:
            self.products["logs"]["requires"] = "[vm]"

    def add_pricing_rules(self) -> None:
        chance = self.chance
        timed = self.priced_by("per_hour")
        self.general["sample_period"] = f"{self.sample_period}s"
        if Feature.MAX_GAP in self.features:
            self.general["max_gap"] = f"{min(self.timeline.settle_delay, 2 * self.sample_period)}s"
        if Feature.CARRY in self.features:
            self.general["rounding"] = "carry"
        if Feature.TIME_TIERS in self.features:
            for product in self.some_of(timed):
                self.set_price(product, has_tiers=True)
        if Feature.VOLUME_TIERS in self.features:
            for product in self.some_of(VOLUMES):
                self.set_price(product, has_tiers=True)
        if Feature.STEP in self.features:
            for product in self.some_of(timed):
                self.products[product]["step"] = chance.choice(["1m", "15m", "1h", "1h", "5h", "1d"])
        if Feature.MINIMUM in self.features:
            for product in self.some_of(timed):
                self.products[product]["minimum"] = chance.choice(["0.25", "3", "10", "40"])
        for feature, cycle in [(Feature.DAY_CYCLE, "day"), (Feature.MONTH_CYCLE, "month")]:
            if feature in self.features:
                for product in chance.sample(timed, 1) + chance.sample(VOLUMES, chance.randint(0, 1)):
                    self.products[product]["cycle"] = cycle

    def add_prepaid_products(self) -> None:
        chance = self.chance
        if Feature.SUBSCRIPTIONS in self.features:
            policy = chance.choice(POLICIES)
            for product, price in zip(EDITIONS, [Decimal(12), Decimal("29.9")], strict=True):
                settings = {"service": "Security", "per_month": str(price), "per_hour": "0.05", "policy": policy}
                if Feature.DATED_PRICES in self.features:
                    raised = mapping({"price": str(price + 3), "from": self.quoted_time(self.timeline.moment())})
                    settings["per_month"] = f"[{{price: {price}}}, {raised}]"
                if chance.random() < 0.4:
                    settings["term_discounts"] = "{2: 5, 3: 12}"
                if chance.random() < 0.2:
                    settings["fallback"] = "vm"
                self.products[product] = settings
            if Feature.ADD_ONS in self.features:
                self.products["screen"] |= {"per_month": "7", "requires": "[vm, standard, premium]"}
        if Feature.PACKS in self.features:
            self.products["pack-small"] = {"per_month": "3", "policy": "tencent-cat", "pack": "{traffic: 25}"}
            self.products["pack-large"] = {"per_month": "8", "policy": "tencent-cat", "pack": "{traffic: 70, logs: 15}"}

    def add_entitlements(self) -> None:
        if Feature.ALLOWANCES in self.features:
            for product in ["vm", *EDITIONS]:
                if product in self.products:
                    allowance = self.chance.choice(["{traffic: 2}", "{traffic: 9}", "{traffic: 5, logs: 512 MB}"])
                    self.products[product]["daily_allowance"] = allowance
        if Feature.QUOTAS in self.features:
            quota = self.chance.choice(["{traffic: 3}", "{traffic: 10}", "{traffic: 6, logs: 2}"])
            self.products["quota"] = {"item": "quota", "per_month": "5", "per_hour": "0.02", "daily_quota": quota}

    def add_account_terms(self) -> None:
        if Feature.FUNDED in self.features:
            for account in self.some_of(self.account_ids):
                self.fund(account)
        if Feature.ALERTS in self.features:
            for account in self.some_of(self.account_ids):
                self.accounts[account]["alert_below"] = self.chance.choice(["3", "10", "40"])
        if Feature.AUTO_RENEWAL in self.features:
            self.general["auto_renew_days"] = self.chance.choice(["0", "3", "7", "20"])

    def has_covers(self) -> bool:
        return bool({Feature.ALLOWANCES, Feature.QUOTAS, Feature.PACKS} & self.features)

    def fund(self, account: str) -> None:
        chance = self.chance
        terms = self.accounts[account]
        terms["credit_limit"] = chance.choice(["0", "0", "5", "30"])
        if self.has_covers():
            # Earlier releases drew on covers for frozen usage, which was wrong, so these accounts are never frozen.
            terms["grace_days"] = "300"
        elif Feature.ARREARS in self.features:
            terms["grace_days"] = chance.choice(["0", "1", "2"])
            terms["retention_days"] = chance.choice(["1", "2", "7"])
        elif chance.random() < 0.6:
            terms["level"] = chance.choice(["V0", "V1", "V3", "V5"])

    def change_price(self) -> None:
        product = self.chance.choice(["vm", "vm", "traffic", *self.priced_by("per_hour"), *VOLUMES])
        self.set_price(product, has_tiers="tiers" in self.products[product][self.price_key(product)])

    def change_discount(self) -> None:
        chance = self.chance
        scope: Settings = {}
        if chance.random() < 0.5:
            scope["account"] = chance.choice(self.account_ids)
        if chance.random() < 0.5:
            scope["product"] = chance.choice(["vm", "traffic"])
        discount = scope | {"percent": chance.choice(["10", "15", "33.3", "100"])}
        if chance.random() < 0.6:
            start = self.timeline.moment()
            discount["from"] = self.quoted_time(start)
            discount["until"] = self.quoted_time(self.timeline.after(start, 60 * DAY))
        # Discounts of one scope must not overlap, so a new one replaces the old.
        self.discounts[mapping(scope)] = discount

    def add_or_remove_tiers(self) -> None:
        product = self.chance.choice(["vm", "traffic"])
        self.set_price(product, has_tiers="tiers" not in self.products[product][self.price_key(product)])

    def add_or_remove_funding(self) -> None:
        account = self.chance.choice(self.account_ids)
        if "credit_limit" in self.accounts[account]:
            del self.accounts[account]["credit_limit"]
        else:
            self.fund(account)

    def add_or_remove_rule(self) -> None:
        server = self.products[self.chance.choice(SERVERS)]
        rules = [
            (server, "minimum", "3"),
            (server, "step", "1h"),
            (server, "cycle", self.chance.choice(["day", "month"])),
            (self.products["traffic"], "cycle", self.chance.choice(["day", "month"])),
            (self.general, "rounding", "carry"),
        ]
        if self.has_covers():
            rules.append((server, "daily_allowance", "{traffic: 4}"))
        settings, key, value = self.chance.choice(rules)
        if key in settings:
            del settings[key]
        else:
            settings[key] = value

    def withdraw_product(self) -> None:
        self.withheld.add("vm-large")

    def change(self) -> None:
        if self.withheld and self.chance.random() < 0.5:
            self.withheld.clear()
            return
        weights = {
            self.change_price: 6,
            self.add_or_remove_tiers: 4,
            self.add_or_remove_funding: 4,
            self.add_or_remove_rule: 3,
            self.change_discount: 2,
            self.withdraw_product: 1,
        }
        change = self.chance.choices(list(weights), list(weights.values()))[0]
        change()
