#!/usr/bin/env python3
"""The benchmarks behind docs/performance.md. They need `pip install duckdb` and GNU time."""

import argparse
import statistics
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import datetime, timedelta
from functools import partial
from pathlib import Path

import cloud
import measure
import peer
import workloads
from measure import Cost
from workloads import STANDARD, Workload

# How many times as long as flat prices tiers may take.
TIERS_LIMIT = 1.5


@contextmanager
def project(workload: Workload) -> Iterator[Path]:
    with tempfile.TemporaryDirectory() as folder:
        workload.write(Path(folder))
        yield Path(folder)


@dataclass(frozen=True)
class Bench:
    binary: Path
    runs: int
    scale: float

    def repeat(self, folder: Path, now: str, *options: str) -> Cost:
        return measure.typical([measure.settle_afresh(self.binary, folder, now, *options) for _ in range(self.runs)])

    def cost(self, workload: Workload) -> Cost:
        with project(workload) as folder:
            return self.repeat(folder, workload.now)

    def duckdb(self) -> None:
        for name, make in STANDARD.items():
            workload, theirs, floors, ours = make(self.scale), [], [], []
            with project(workload) as folder:
                usage, bills, copy = folder / "usage/usage.csv", folder / "duckdb", folder / "duckdb/floor"
                for _ in range(self.runs):
                    measure.remove(bills)
                    theirs.append(measure.seconds_for(partial(peer.settle, usage, workload.is_sampled, bills)))
                    size = sum(file.stat().st_size for file in bills.rglob("*.csv"))
                    floors.append(measure.seconds_for(partial(measure.copy_through, usage, copy, size)))
                    ours.append(measure.settle_afresh(self.binary, folder, workload.now))
                if (expected := peer.totals(bills)) != (found := peer.totals(folder / "bills")):
                    sys.exit(f"{name}: DuckDB's totals are {expected}, but hourbill's are {found}")
                sizes = f"{usage.stat().st_size >> 20} MB in, {size >> 20} MB out"
            cost, their, floor = measure.typical(ours), statistics.median(theirs), statistics.median(floors)
            print(f"{name} ({sizes}): {cost}; DuckDB {their:.2f} s, {their / cost.seconds:.1f}x ours", end="; ")
            print(f"floor {floor:.2f} s, ours is {cost.seconds / floor:.1f}x that")

    def forms(self) -> None:
        """Each form takes turns with the plain file, so that both meet the same noise."""
        for name, make in STANDARD.items():
            with project(workload := make(self.scale)) as plain_folder:
                for form, awkward in workloads.awkward_forms(workload).items():
                    with project(awkward) as folder:
                        settle = partial(measure.settle_afresh, self.binary, now=workload.now)
                        turns = [(settle(plain_folder), settle(folder)) for _ in range(self.runs)]
                    plain, cost = (measure.typical(list(costs)) for costs in zip(*turns, strict=True))
                    print(f"{name}, {form}: {cost}, {cost.seconds / plain.seconds:.1f}x the plain file's {plain}")

    def funded(self) -> None:
        """The two swap places every turn, since a run is quicker after one that has used more memory."""
        for percent_short in (0, 10, 100):
            with project(workload := workloads.hour(self.scale)) as invoiced, project(workload) as funded:
                workloads.fund(funded, percent_short)
                costs: dict[Path, list[Cost]] = {invoiced: [], funded: []}
                for turn in range(self.runs):
                    for folder in (funded, invoiced) if turn % 2 else (invoiced, funded):
                        costs[folder].append(measure.settle_afresh(self.binary, folder, workload.now))
            plain, cost = map(measure.typical, costs.values())
            print(f"hour, every account funded and {percent_short}% in arrears: {cost}", end=", ")
            print(f"{cost.seconds / plain.seconds:.2f}x the invoiced {plain}")

    def tiers(self) -> None:
        """Both settle the same hours one by one, and swap places every turn. The first run is not timed."""
        workload = workloads.running(int(100_000 * self.scale), "2024-06-01 02:00:00")
        with project(workload) as flat, project(workload) as tiered:
            workloads.price_in_tiers(tiered)
            costs: dict[Path, list[Cost]] = {flat: [], tiered: []}
            for turn in range(1 + self.runs):
                now = datetime.fromisoformat(workload.now) + timedelta(hours=turn)
                for folder in (tiered, flat) if turn % 2 else (flat, tiered):
                    costs[folder].append(measure.settle(self.binary, folder, str(now)))
        plain, cost = (measure.typical(turns[1:]) for turns in costs.values())
        ratio = cost.seconds / plain.seconds
        print(f"an hourly run with tiers: {cost}, {ratio:.2f}x the flat prices' {plain}")
        if ratio > TIERS_LIMIT:
            sys.exit(f"tiers: the limit is {TIERS_LIMIT}x")

    def late(self) -> None:
        """Every run starts from a copy of the same six months, and each case takes its turn at going first."""
        accounts = max(1, int(500 * self.scale))
        cases = [("none", ""), *cloud.LATE_RECORDS.items()]
        costs: dict[str, list[Cost]] = {name: [] for name, _ in cases}
        with tempfile.TemporaryDirectory() as scratch:
            base, trial = Path(scratch, "base"), Path(scratch, "trial")
            cloud.write_history(base, accounts)
            measure.settle(self.binary, base, str(cloud.LAST_HOUR + cloud.HOUR))
            (base / "usage/history.csv").unlink()
            cloud.write_traffic(base / "usage/hour.csv", accounts, cloud.LAST_HOUR, 1)
            for _ in range(self.runs):
                for name, text in cases:
                    measure.copy_project(base, trial)
                    if text:
                        (trial / "usage/late.csv").write_text(text)
                    costs[name].append(measure.settle(self.binary, trial, str(cloud.LAST_HOUR + 2 * cloud.HOUR)))
                    if any(trial.glob("bills/flow/*/corrections-2023-02-*")) != bool(text):
                        sys.exit(f"late: February must be corrected by a late record only, and is not for {name}")
                cases.append(cases.pop(0))
        plain = measure.typical(costs["none"])
        for name in cloud.LATE_RECORDS:
            cost = measure.typical(costs[name])
            print(f"five months late, {name}: {cost}, {cost.seconds / plain.seconds:.2f}x a run with none, {plain}")

    def reconcile(self) -> None:
        with project(workload := workloads.backfill(self.scale * 1.02)) as folder:
            measure.settle(self.binary, folder, workload.now)
            flow, theirs, joined = f"{folder}/bills/flow/*/*.csv", folder / "theirs.csv", folder / "joined.csv"
            peer.spoil(flow, theirs)
            arguments = ["reconcile", "theirs.csv", "--month", "2024-06", "--out", "found.csv"]
            turns = [
                (
                    measure.seconds_for(partial(peer.reconcile, flow, theirs, joined)),
                    measure.run(self.binary, folder, *arguments, code=3),
                )
                for _ in range(self.runs)
            ]
            if peer.net_difference(joined) != peer.net_difference(folder / "found.csv"):
                sys.exit("reconcile: DuckDB finds another net difference")
            with theirs.open() as file:
                lines = sum(1 for _ in file) - 1
        their, cost = statistics.median(turn[0] for turn in turns), measure.typical([turn[1] for turn in turns])
        print(f"reconcile, {lines} lines a side: {cost}; DuckDB {their:.2f} s, {their / cost.seconds:.1f}x ours")

    def capacity(self) -> None:
        """A large fleet that is sampled every second, on one machine and in shards."""
        for seconds, files in ((20, 1), (100, 1), (100, 10)):
            with project(workload := workloads.samples(self.scale * 1_000_000 / 3000, seconds)) as folder:
                megabytes = (folder / "usage/usage.csv").stat().st_size >> 20
                if files > 1:
                    workloads.cut_by_time(folder, files)
                print(
                    f"{seconds} s of samples in {files} files ({megabytes} MB): settle {self.repeat(folder, workload.now)}"
                )
                with (folder / "config.yaml").open("a") as config:
                    config.write("usage: parts/{shard}\nstate: states/{shard}\nbills: shards/{shard}\n")
                cost = measure.run(self.binary, folder, "partition", "usage", "--shards", "8", "--threads", "1")
                shards = [
                    measure.settle(self.binary, folder, workload.now, "--shard", f"{index}/8", "--threads", "1")
                    for index in range(8)
                ]
                print(f"  on one core: partition {cost}; each of 8 shards {measure.typical(shards)}")

    def threads(self) -> None:
        for name, make in STANDARD.items():
            with project(workload := make(self.scale)) as folder:
                one, two = (self.repeat(folder, workload.now, "--threads", count) for count in "12")
            print(f"{name}: 1 thread {one}; 2 threads {two}; {one.seconds / two.seconds:.1f}x as fast")

    def tenfold(self) -> None:
        for name, make in STANDARD.items():
            small, large = (self.cost(make(self.scale * factor)) for factor in (1, 10))
            print(f"{name}: {small}; ten times the size {large}, {large.seconds / small.seconds:.1f}x the time")

    def year(self) -> None:
        ends = ("2024-07-01 01:00:00", "2025-06-01 01:00:00")
        month, year = (self.cost(workloads.running(int(5000 * self.scale), now)) for now in ends)
        print(f"the same resources for a month: {month}; for a year: {year}")

    def history(self) -> None:
        """Runs each of a month's first 700 hours. Bills that have been sent on are deleted, to spare the disk."""
        costs = []
        with project(workloads.running(int(100_000 * self.scale), "")) as folder:
            for hour in range(1, 700 + self.runs):
                day, clock = divmod(hour + 1, 24)
                costs.append(measure.settle(self.binary, folder, f"2024-06-{day + 1:02} {clock:02}:00:00"))
                measure.remove(folder / "bills/flow")
        early, late = (measure.typical(costs[first - 1 :][: self.runs]) for first in (2, 700))
        print(f"from hour 2: {early}; from hour 700: {late}; {late.seconds / early.seconds:.2f}x the time")


def main() -> None:
    names = ["duckdb", "forms", "funded", "tiers", "late", "reconcile"]
    names += ["capacity", "threads", "tenfold", "year", "history"]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("benchmarks", nargs="+", choices=names)
    parser.add_argument("--binary", type=Path, default=Path("target/release/hourbill"))
    parser.add_argument("--runs", type=int, default=5, help="times are the median of this many")
    parser.add_argument("--scale", type=float, default=1, help="multiplies the number of resources")
    options = parser.parse_args()
    for name in options.benchmarks:
        getattr(Bench(options.binary.resolve(), options.runs, options.scale), name)()


if __name__ == "__main__":
    main()
