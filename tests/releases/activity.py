"""What one account does in a history: its usage, its orders and its payments."""

import random
from dataclasses import replace

from catalog import EDITIONS, PACKS, VOLUMES, Catalog
from features import Feature
from rows import Row, Shape
from timeline import DAY, HOUR, MINUTE, Timeline

QUANTITIES = ["1", "1", "1", "2", "3", "0.5"]
VOLUME_QUANTITIES = ["0.25", "1", "2", "3.333", "5", "8", "13", "40"]


class Activity:
    def __init__(self, chance: random.Random, catalog: Catalog, account: str) -> None:
        self.chance = chance
        self.catalog = catalog
        self.features = catalog.features
        self.timeline: Timeline = catalog.timeline
        self.account = account
        self.rows: list[Row] = []
        # Volumes are drawn near these, so that allowances, quotas, packs and freezes have something to act on.
        self.times_of_interest: list[int] = []

    def draw(self) -> list[Row]:
        self.draw_timed_usage()
        self.draw_orders()
        if Feature.ARREARS in self.features and "credit_limit" in self.catalog.accounts[self.account]:
            self.fall_into_arrears()
        if Feature.VOLUMES in self.features:
            for _ in range(self.chance.randint(5, 12)):
                self.report_volumes(self.volume_time())
        self.draw_payments()
        if Feature.LABELS in self.features:
            self.rows = [self.labelled(row) for row in self.rows]
        return self.rows

    def sometimes(self, probability: float) -> bool:
        return self.chance.random() < probability

    def event(self, time: int, action: str, resource: str, product: str = "", quantity: str = "") -> Row:
        return Row(
            Shape.EVENTS, time, self.account, action=action, resource_id=resource, product=product, quantity=quantity
        )

    def server_product(self) -> str:
        return self.chance.choice(["vm", "vm", "vm-large"])

    def longest_life(self, product: str) -> int:
        """Each hour with a line is a file, so only products with longer cycles often run for weeks."""
        if "cycle" in self.catalog.products[product]:
            return self.chance.choice([5 * HOUR, 3 * DAY, 20 * DAY, 70 * DAY])
        lives = [20 * MINUTE, 4 * HOUR, 16 * HOUR, 2 * DAY, 6 * DAY, 45 * DAY]
        return self.chance.choices(lives, [15, 30, 35, 15, 4, 1])[0]

    def draw_timed_usage(self) -> None:
        # Ids repeat within and between accounts, so that resources run again and shapes overlap.
        resources = ["r1", "r2", "r3", "r4"]
        if Feature.EVENTS in self.features:
            for _ in range(self.chance.randint(2, 5)):
                self.run_by_events(self.chance.choice(resources), self.timeline.moment())
        if Feature.INTERVALS in self.features:
            for _ in range(self.chance.randint(2, 5)):
                self.run_by_intervals(self.chance.choice([*resources[2:], "i1", "i2"]), self.timeline.moment())
        if Feature.SAMPLES in self.features:
            for _ in range(self.chance.randint(2, 4)):
                self.run_by_samples(self.chance.choice([resources[3], "s1", "s2"]), self.timeline.moment())

    def run_by_events(self, resource: str, start: int) -> None:
        chance = self.chance
        product = self.server_product()
        end = self.timeline.after(start, self.longest_life(product))
        self.rows.append(self.event(start, "create", resource, product, chance.choice(QUANTITIES)))
        self.times_of_interest.append(start)
        for _ in range(chance.choice([0, 0, 1, 2])):
            time = self.timeline.after(start, end - start)
            if time < end:
                new_product = chance.choice(["", product, self.server_product()])
                self.rows.append(self.event(time, "change", resource, new_product, chance.choice([*QUANTITIES, "0"])))
        if Feature.ITEMS in self.features and self.sometimes(0.7):
            attached = chance.randrange(start, end)
            self.rows.append(self.event(attached, "create", resource, "disk", chance.choice(["2", "10"])))
            if self.sometimes(0.4):
                self.rows.append(self.event(self.timeline.after(attached, end - attached), "delete", resource, "disk"))
        if Feature.ADD_ONS in self.features and self.sometimes(0.7):
            # Some add-ons start before their base, and some outlast it.
            add_on = chance.choice([resource, "add-on"])
            added = chance.randrange(start - 10 * MINUTE, end)
            self.rows.append(self.event(added, "create", add_on, "screen", "1"))
            if self.sometimes(0.6):
                self.rows.append(self.event(self.timeline.after(end, 5 * HOUR), "delete", add_on, "screen"))
        self.rows.append(self.event(end, "delete", resource))

    def run_by_intervals(self, resource: str, start: int) -> None:
        product = self.server_product()
        quantity = self.chance.choice(QUANTITIES)
        for _ in range(self.chance.randint(1, 3)):
            end = self.timeline.after(start, self.longest_life(product))
            interval = Row(Shape.INTERVALS, start, self.account, resource, product, quantity, end=end)
            self.rows.append(interval)
            if self.sometimes(0.15):
                # It is first reported while it is still running.
                self.rows.append(replace(interval, end=None))
            # The next one touches this one, overlaps it, or leaves a gap.
            start = end + self.chance.choice([0, 0, 0, -10 * MINUTE, 1, 3 * HOUR])
            if self.sometimes(0.3):
                quantity = self.chance.choice(QUANTITIES)

    def run_by_samples(self, resource: str, time: int) -> None:
        product = self.server_product()
        quantity = self.chance.choice(QUANTITIES)
        for _ in range(self.chance.randint(3, 16)):
            self.rows.append(Row(Shape.SAMPLES, time, self.account, resource, product, quantity))
            time += self.catalog.sample_period * self.chance.choice([1, 1, 1, 1, 2, 3, 5])
            if self.sometimes(0.1):
                quantity = self.chance.choice([*QUANTITIES, "0"])

    def volume_time(self) -> int:
        if self.times_of_interest and self.sometimes(0.6):
            reach = self.chance.choice([HOUR, HOUR, 8 * HOUR, 3 * DAY, 32 * DAY])
            return self.timeline.after(self.chance.choice(self.times_of_interest), reach)
        return self.timeline.moment()

    def report_volumes(self, time: int) -> None:
        chance = self.chance
        has_ids = self.sometimes(0.5)
        for _ in range(chance.randint(1, 4)):
            volume = Row(
                Shape.VOLUMES,
                time,
                self.account,
                resource_id=chance.choice(["r1", "site", "web"]),
                product=chance.choices(VOLUMES, [3, 1])[0],
                quantity=chance.choice(VOLUME_QUANTITIES),
                record_id=f"use-{len(self.rows)}" if has_ids else "",
            )
            self.rows.append(volume)
            time += chance.choice([0, 1, 10 * MINUTE, HOUR, 5 * HOUR])

    def draw_orders(self) -> None:
        if Feature.SUBSCRIPTIONS in self.features:
            for number in range(self.chance.randint(1, 3)):
                self.subscribe(f"sub{number}")
        if Feature.REUSED_IDS in self.features:
            self.reuse_prepaid_id("reused")
        if Feature.PACKS in self.features:
            for number in range(self.chance.randint(1, 3)):
                self.buy_pack(f"pack{number}")
        if Feature.QUOTAS in self.features:
            self.hold_quota("quota")

    def early_moment(self) -> int:
        """A term needs time to expire in."""
        return min(self.timeline.moment(), self.timeline.moment(), self.timeline.moment())

    def order(self, row: Row) -> None:
        """A funded account mostly pays in first, and otherwise its order may be refused."""
        if "credit_limit" in self.catalog.accounts[self.account] and self.sometimes(0.75):
            self.pay(row.time - self.chance.choice([0, 1, HOUR, 2 * DAY]), "top-up", self.chance.choice(["40", "120"]))
        self.rows.append(row)
        self.times_of_interest.append(row.time)

    def purchase(self, time: int, resource: str, product: str, months: int, quantity: str = "1") -> None:
        self.order(replace(self.event(time, "purchase", resource, product, quantity), months=str(months)))

    def subscribe(self, resource: str) -> None:
        chance = self.chance
        time = self.early_moment()
        self.purchase(time, resource, chance.choice(EDITIONS), chance.choice([1, 1, 2, 3]), chance.choice("112"))
        if Feature.ADD_ONS in self.features and self.sometimes(0.5):
            self.purchase(time + chance.choice([0, HOUR, 9 * DAY]), resource, "screen", 1)
        if Feature.AUTO_RENEWAL in self.features and self.sometimes(0.8):
            switch = self.event(self.timeline.after(time, 10 * DAY), "auto-renew", resource)
            self.rows.append(replace(switch, months=chance.choice(["", "1"]), times=chance.choice(["", "", "1", "2"])))
            if self.sometimes(0.25):
                self.rows.append(self.event(self.timeline.after(switch.time, 60 * DAY), "auto-renew-off", resource))
        for _ in range(chance.randint(0, 3)):
            action = chance.choices(["renew", "change", "unsubscribe"], [3, 5, 2])[0]
            time = self.timeline.after(time, 45 * DAY if action == "renew" else 18 * DAY)
            row = self.event(time, action, resource)
            if action == "renew":
                row = replace(
                    row,
                    months=chance.choice("112"),
                    expiry_day=chance.choice(["", "", "", "15"]),
                    record_id=chance.choice(["", f"renewal-{len(self.rows)}"]),
                )
            elif action == "change":
                row = replace(row, product=chance.choice(EDITIONS), quantity=chance.choice(["", "1", "3"]))
            self.order(row)

    def reuse_prepaid_id(self, resource: str) -> None:
        """The id is prepaid for a while, has stray usage during that time, and is pay-per-use afterwards."""
        chance = self.chance
        bought = self.early_moment()
        if self.sometimes(0.4):
            self.run_by_events(resource, bought - chance.choice([HOUR, 3 * DAY]))
        self.purchase(bought, resource, "standard", 1)
        freed = bought + chance.choice([32, 47, 63]) * DAY
        if self.sometimes(0.6):
            freed = self.timeline.after(bought, 25 * DAY)
            self.rows.append(self.event(freed, "unsubscribe", resource))
        for _ in range(chance.randint(1, 3)):
            time = chance.randint(bought, freed)
            strays = [
                self.event(time, "create", resource, "vm", "1"),
                self.event(time, "delete", resource),
                self.event(time, "change", resource, quantity="2"),
                Row(Shape.INTERVALS, time, self.account, resource, "vm", "1", end=time + 5 * HOUR),
                Row(Shape.INTERVALS, freed - HOUR, self.account, resource, "vm", "1", end=freed + 2 * HOUR),
            ]
            self.rows.append(chance.choice(strays))
        self.run_by_events(resource, freed + chance.choice([0, 1, HOUR, 6 * DAY]))

    def buy_pack(self, resource: str) -> None:
        time = self.timeline.moment()
        self.purchase(time, resource, self.chance.choices(PACKS, [2, 1])[0], self.chance.choice([1, 1, 2]))
        later = self.timeline.after(time, 28 * DAY)
        sequels = [
            self.event(later, "change", resource, "pack-large"),
            self.event(later, "unsubscribe", resource),
            replace(self.event(later, "renew", resource), months="1"),
        ]
        if self.sometimes(0.5):
            self.order(self.chance.choice(sequels))

    def hold_quota(self, resource: str) -> None:
        start = self.early_moment()
        if self.sometimes(0.6):
            self.purchase(start, resource, "quota", self.chance.randint(1, 3))
        else:
            self.rows.append(self.event(start, "create", resource, "quota", "1"))
            self.rows.append(self.event(self.timeline.after(start, 2 * DAY), "delete", resource))
        self.report_volumes(self.timeline.after(start, 3 * HOUR))

    def fall_into_arrears(self) -> None:
        """A server outruns the cash. The top-up comes in any stage, and the id is then created again."""
        start = self.early_moment()
        self.rows.append(self.event(start, "create", "hungry", "vm", self.chance.choice(["5", "20"])))
        paid = self.timeline.after(start, self.chance.choice([2, 5, 12]) * DAY)
        self.pay(paid, "top-up", self.chance.choice(["30", "400", "1500"]))
        self.times_of_interest += [start + DAY, paid]
        last_event = paid
        if self.sometimes(0.7):
            last_event = self.timeline.after(paid, 2 * DAY)
            self.rows.append(self.event(last_event, "create", "hungry", "vm", "1"))
        self.rows.append(self.event(self.timeline.after(last_event, DAY), "delete", "hungry"))

    def payment(self, time: int, action: str, amount: str) -> Row:
        record_id = self.chance.choice(["", f"payment-{len(self.rows)}"])
        return Row(Shape.EVENTS, time, self.account, action=action, amount=amount, record_id=record_id)

    def pay(self, time: int, action: str, amount: str) -> None:
        self.rows.append(self.payment(time, action, amount))

    def draw_payments(self) -> None:
        chance = self.chance
        if Feature.TOP_UPS in self.features:
            if self.sometimes(0.8):
                self.pay(self.timeline.start - DAY, "top-up", chance.choice(["12", "45", "300"]))
            for _ in range(chance.randint(1, 5)):
                self.pay(self.timeline.moment(), "top-up", chance.choice(["2.50", "10", "25", "80"]))
        if Feature.GIFTS in self.features:
            for _ in range(chance.randint(1, 3)):
                self.pay(self.timeline.moment(), "gift", chance.choice(["1", "6", "20"]))
        if Feature.VOUCHERS in self.features:
            for _ in range(chance.randint(1, 4)):
                voucher = self.payment(self.timeline.moment(), "voucher", chance.choice(["0.50", "4", "15", "50"]))
                if self.sometimes(0.5):
                    voucher = replace(voucher, product=chance.choice(["vm", "traffic"]))
                if self.sometimes(0.6):
                    expires = self.timeline.after(voucher.time, chance.choice([DAY, 40 * DAY]))
                    voucher = replace(voucher, expires=expires)
                self.rows.append(voucher)

    def labelled(self, row: Row) -> Row:
        """Rows of one resource draw their names apart, so resources are renamed and retagged as they run."""
        if not row.resource_id or self.sometimes(0.5):
            return row
        return replace(
            row,
            resource_name=self.chance.choice(["", "blue", "green", "shop, east"]),
            region=self.chance.choice(["", "north", "south"]),
            project=self.chance.choice(["", "", "retail"]),
            tags=self.chance.choice(["", "env=prod", "env=test;team=web"]),
        )
