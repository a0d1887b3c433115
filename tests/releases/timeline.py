"""The months of a history, the times of its runs, and times at which mistakes are likely."""

import random
from bisect import bisect_left
from datetime import datetime
from zoneinfo import ZoneInfo

MINUTE = 60
HOUR = 60 * MINUTE
DAY = 24 * HOUR

ZONES = ["Asia/Shanghai", "UTC", "Asia/Kolkata", "Europe/Berlin", "America/New_York"]
# Between them, the histories that start in these months of 2023 hold both clock changes, a new year and a leap day.
FIRST_MONTHS = [1, 2, 3, 9, 10, 12]


class Timeline:
    """Times are seconds since 1970."""

    def __init__(self, chance: random.Random) -> None:
        self.chance = chance
        self.zone = ZoneInfo(chance.choice(ZONES))
        self.settle_delay = chance.choice([0, 10 * MINUTE, HOUR, HOUR, 90 * MINUTE, 6 * HOUR, 26 * HOUR])
        first_month = chance.choice(FIRST_MONTHS)
        self.month_starts = []
        for months in range(first_month - 1, first_month + chance.randint(3, 5)):
            first_day = datetime(2023 + months // 12, months % 12 + 1, 1, tzinfo=self.zone)
            self.month_starts.append(int(first_day.timestamp()))
        self.start = self.month_starts[0]
        self.end = self.month_starts[-1]
        days = range(self.start, self.end, DAY)
        self.clock_changes = [day for day in days if self.local(day).dst() != self.local(day + DAY).dst()]
        self.runs = self.draw_runs()
        # Records gather around a few times, so that sparse usage still shares hours, days and allowances.
        self.busy_times = [self.near_boundary() for _ in range(5)]
        self.busy_times += chance.sample(self.runs, 4)

    def local(self, time: int) -> datetime:
        return datetime.fromtimestamp(time, self.zone)

    def text(self, time: int) -> str:
        return self.local(time).isoformat()

    def hour_start(self, time: int) -> int:
        local = self.local(time)
        return time - local.minute * MINUTE - local.second

    def day_start(self, time: int) -> int:
        return int(self.local(time).replace(hour=0, minute=0, second=0).timestamp())

    def anywhere(self) -> int:
        return self.chance.randrange(self.start, self.end)

    def near_boundary(self) -> int:
        boundaries = [self.day_start(self.anywhere()), self.chance.choice(self.month_starts[1:])]
        if self.clock_changes and self.chance.random() < 0.3:
            boundaries = [self.chance.choice(self.clock_changes) + 2 * HOUR]
        return self.chance.choice(boundaries) + self.chance.choice([0, 0, -1, 1, -HOUR, HOUR, -5 * HOUR])

    def roughen(self, time: int) -> int:
        """Often moves a time onto the start of its hour, or to a second beside that."""
        if self.chance.random() < 0.5:
            return self.hour_start(time) + self.chance.choice([0, 0, 0, -1, 1, 30 * MINUTE])
        return time

    def moment(self) -> int:
        kind = self.chance.choices(["busy", "before a run", "boundary", "anywhere"], [4, 3, 2, 2])[0]
        if kind == "busy":
            return self.roughen(self.chance.choice(self.busy_times) + self.chance.randint(-10 * HOUR, 8 * HOUR))
        if kind == "before a run":
            reach = self.chance.choice([2 * HOUR, 12 * HOUR, 4 * DAY])
            return self.roughen(self.chance.choice(self.runs) - self.settle_delay - self.chance.randrange(reach))
        if kind == "boundary":
            return self.near_boundary()
        return self.roughen(self.anywhere())

    def after(self, time: int, longest: int) -> int:
        """A later time, which is on or beside a boundary more often than chance would have it."""
        later = time + self.chance.randint(1, longest)
        months_between = [start for start in self.month_starts if time < start <= later]
        if months_between and self.chance.random() < 0.25:
            later = months_between[0] + self.chance.choice([0, -1, 1])
        elif self.day_start(later) > time and self.chance.random() < 0.2:
            later = self.day_start(later) + self.chance.choice([0, -1, 1])
        else:
            later = self.roughen(later)
        return max(later, time + 1)

    def draw_runs(self) -> list[int]:
        chance = self.chance
        count = chance.randint(10, 20)
        first = self.start + chance.randrange(DAY, 20 * DAY)
        last = self.end + chance.choice([2 * HOUR, 2 * DAY, 5 * DAY]) + self.settle_delay
        runs = {first, last}
        while len(runs) < count:
            kind = chance.choices(["soon after another", "boundary", "anywhere"], [5, 3, 3])[0]
            if kind == "soon after another":
                gap = chance.choice([HOUR, HOUR, 3 * HOUR, 11 * HOUR, DAY, 2 * DAY, 4 * DAY])
                runs.add(chance.choice(sorted(runs)) + gap)
            elif kind == "boundary":
                # An hour falls due after the delay, and a month closes after the first day of the next.
                runs.add(self.near_boundary() + chance.choice([0, self.settle_delay, self.settle_delay, DAY]))
            else:
                runs.add(self.roughen(self.anywhere()))
        return sorted(runs)

    def next_run(self, time: int) -> int:
        """The index of the first run at or after a time, or else of the last run."""
        return min(bisect_left(self.runs, time), len(self.runs) - 1)
