"""A seeded random history: when each row arrives, and the runs, config changes and backfills between."""

import random
from dataclasses import replace

from activity import Activity
from cases import Case, Step
from catalog import Catalog
from features import Feature, draw_features
from rows import Row, Shape, usage_files
from timeline import DAY, HOUR, Timeline

# Many histories have rejected rows, for which a run exits 3.
DONE = (0, 3)
# One rejected row refuses a replacement.
DONE_OR_REFUSED = (0, 1, 2, 3)


def history(seed: int) -> Case:
    chance = random.Random(seed)
    steps = History(chance).steps()
    return Case(name=f"seed-{seed}", steps=steps, hand_over=chance.randrange(1, len(steps)))


class History:
    def __init__(self, chance: random.Random) -> None:
        self.chance = chance
        self.features = draw_features(chance)
        self.timeline = Timeline(chance)
        self.catalog = Catalog(chance, self.features, self.timeline)
        # With few late rows most runs go on from a checkpoint, and with many most go back to an earlier one.
        self.share_late = chance.choice([0.03, 0.1, 0.2, 0.4])
        self.rows: list[Row] = []
        for account in self.catalog.account_ids:
            self.rows += Activity(chance, self.catalog, account).draw()
        if Feature.CONFLICTS in self.features:
            self.rows += [self.conflicting(row) for row in self.rows if row.quantity and chance.random() < 0.12]
        if Feature.REPEATS in self.features:
            self.rows += [row for row in self.rows if chance.random() < 0.2]

    def conflicting(self, row: Row) -> Row:
        rival = replace(row, quantity=self.chance.choice(["1", "2", "4"]))
        if row.shape is Shape.VOLUMES:
            # Volumes conflict by their ids, so the winner can void a record in another month.
            return replace(rival, time=self.chance.choice([row.time, row.time + HOUR, self.timeline.moment()]))
        return rival

    def arrival(self, row: Row) -> int:
        """The index of the run that takes the row in."""
        chance = self.chance
        last_run = len(self.timeline.runs) - 1
        known_at = row.time
        if row.end is not None and chance.random() < 0.5:
            known_at = row.end
        on_time = self.timeline.next_run(known_at)
        if chance.random() < 0.06:
            return max(0, on_time - chance.randint(1, 3))
        # Until its late delete arrives a resource fills every hour with a file, so those are rarer.
        share_late = self.share_late / 3 if row.action == "delete" else self.share_late
        next_gap = self.timeline.runs[min(on_time + 1, last_run)] - row.time
        if next_gap < 4 * DAY and chance.random() < 2 * share_late:
            return min(on_time + 1, last_run)
        if chance.random() < share_late:
            return min(on_time + chance.choice([1, 1, 2, 3, chance.randint(1, last_run)]), last_run)
        return on_time

    def steps(self) -> list[Step]:
        chance = self.chance
        deliveries: list[list[Row]] = [[] for _ in self.timeline.runs]
        for row in self.rows:
            deliveries[self.arrival(row)].append(row)

        steps = []
        has_backfills = Feature.BACKFILLS in self.features
        if has_backfills and chance.random() < 0.4:
            steps.append(self.load_history("history/first", self.timeline.runs[0]))
        for index, now in enumerate(self.timeline.runs):
            if Feature.CONFIG_CHANGES in self.features and index > 0 and chance.random() < 0.3:
                self.catalog.change()
            chance.shuffle(deliveries[index])
            files = usage_files(f"usage/run{index + 1:02}", deliveries[index], self.timeline)
            steps.append(self.step("settle", now, files))
            if has_backfills and chance.random() < 0.2:
                backfill = chance.choices([self.reprice, self.replace_usage, self.load_history], [3, 4, 1])[0]
                steps.append(backfill(f"history/after{index + 1:02}", now))

        # The config is delivered only when it has changed, as an operator would do it.
        config = ""
        for step in steps:
            if step.files["config.yaml"] == config:
                del step.files["config.yaml"]
            else:
                config = step.files["config.yaml"]
        return steps

    def step(self, arguments: str, now: int, files: dict[str, str]) -> Step:
        return Step(
            command=f"hourbill {arguments} --now {self.timeline.text(now)}",
            files={"config.yaml": self.catalog.text()} | files,
            exit_codes=DONE,
        )

    def backfill(self, window: range, now: int, files: dict[str, str], options: list[str]) -> Step:
        arguments = ["backfill", *files, *options]
        arguments += ["--from", self.timeline.text(window.start), "--to", self.timeline.text(window.stop)]
        if self.chance.random() < 0.35:
            arguments.append("--reopen")
        return self.step(" ".join(arguments), now, files)

    def settled_window(self, around: int, now: int) -> range:
        due_end = self.timeline.hour_start(now - self.timeline.settle_delay)
        reach = self.chance.choice([3 * HOUR, 2 * DAY, 40 * DAY])
        end = min(due_end, self.timeline.hour_start(around + HOUR + self.chance.randrange(reach)))
        start = min(end - HOUR, self.timeline.hour_start(around - self.chance.randrange(reach)))
        return range(start, end)

    def past_row(self, now: int) -> Row:
        past = [row for row in self.rows if row.time < now]
        return self.chance.choice(past or self.rows)

    def reprice(self, _stem: str, now: int) -> Step:
        self.catalog.change_price()
        if Feature.CONFIG_CHANGES in self.features:
            self.catalog.change()
        return self.backfill(self.settled_window(self.past_row(now).time, now), now, {}, [])

    def replace_usage(self, stem: str, now: int) -> Step:
        """Restates one resource, or one kind of payment, within a window."""
        chance = self.chance
        old = self.past_row(now)
        window = self.settled_window(old.time, now)
        time = chance.choice([window.start, chance.choice(window)])
        if old.amount:
            new = replace(old, time=time, amount=chance.choice(["0", "7", "60"]), expires=None)
        elif old.shape is Shape.VOLUMES:
            new = replace(old, time=time, quantity=chance.choice(["0", "1", "20"]))
        else:
            end = min(window.stop, self.timeline.after(time, DAY))
            new = Row(Shape.INTERVALS, time, old.account_id, old.resource_id, "vm", chance.choice("12"), end=end)
        step = self.backfill(window, now, usage_files(stem, [new], self.timeline), ["--replace"])
        step.exit_codes = DONE_OR_REFUSED
        return step

    def load_history(self, stem: str, now: int) -> Step:
        """Loads usage and payments from the weeks before the history's first month."""
        chance = self.chance
        end = self.timeline.start - 2 * DAY
        window = range(self.timeline.day_start(end - 45 * DAY), end)
        rows = []
        for account in self.catalog.account_ids:
            activity = Activity(chance, self.catalog, account)
            if Feature.TOP_UPS in self.features:
                activity.pay(window.start, "top-up", chance.choice(["1", "50"]))
            activity.run_by_intervals(chance.choice(["old", "r3"]), chance.choice(window))
            if Feature.VOLUMES in self.features:
                activity.report_volumes(chance.choice(window))
            rows += activity.rows
        return self.backfill(window, now, usage_files(stem, rows, self.timeline), [])
