"""Partitions raw usage by account and settles each shard, on Spark's executors.

    spark-submit spark/settle.py --config /shared/config.yaml --raw /shared/raw --shards 64 --manifest /shared/run.json

Every executor needs the hourbill binary, and the same view of the shared folders. Spark only starts hourbill: all
that reads a row or prices it is there. A task may be run twice, even at once, since each step can be repeated and a
shard's state has a lock.
"""

import argparse
import json
import os
import subprocess
import sys
import time
from dataclasses import dataclass
from decimal import Decimal, localcontext
from pathlib import Path
from typing import Any

from pyspark.sql import SparkSession

Report = dict[str, Any]

DONE_WITH_FINDINGS, LOCKED = 3, 4
AMOUNTS = ["list_price", "discount", "round_off", "payable"]
MOST_PARTITION_TASKS = 10_000


@dataclass(frozen=True)
class Job:
    binary: str
    config: Path
    raw: Path
    shards: int
    now: str
    threads: int
    lock_wait_seconds: float

    def run(self, *arguments: str) -> Report:
        command = [self.binary, "--config", str(self.config), "--json", "--now", self.now]
        command += ["--threads", str(self.threads), *arguments]
        deadline = time.monotonic() + self.lock_wait_seconds
        while (done := subprocess.run(command, capture_output=True, text=True, check=False)).returncode == LOCKED:
            if time.monotonic() > deadline:
                break
            # Another attempt at this task holds the state. Once it has ended, there is nothing left to bill.
            time.sleep(1)
        if done.returncode not in (0, DONE_WITH_FINDINGS):
            raise RuntimeError(f"hourbill {' '.join(arguments[:3])} exited {done.returncode}: {done.stderr[-2000:]}")
        report: Report = json.loads(done.stdout)
        return report

    def partition(self, names: list[str]) -> Report:
        """With no names, it only creates the shards' usage folders."""
        return self.run("partition", "--shards", str(self.shards), "--", str(self.raw), *names)

    def settle(self, index: int) -> Report:
        shard = f"{index}/{self.shards}"
        summary = self.run("settle", "--shard", shard)
        # An attempt that died may have committed, so totals come from the state and not from this run.
        status = self.run("status", "--shard", shard)
        kept = {key: status[key] for key in ["settled_through", "outstanding_rejects", "months"]}
        return {"shard": shard, "currency": summary["currency"], "warnings": summary["warnings"], **kept}


def is_ignored(name: str) -> bool:
    """The names that hourbill ignores, and Spark's own markers such as _SUCCESS."""
    return name.startswith((".", "~$")) or name.endswith((".tmp", ".part")) or name == "_SUCCESS"


def raw_files(folder: Path) -> list[str]:
    def fail(error: OSError) -> None:
        raise error

    paths = (
        Path(parent, name) for parent, _, names in os.walk(folder, onerror=fail, followlinks=True) for name in names
    )
    names = (path.relative_to(folder) for path in paths)
    return sorted(str(name) for name in names if not any(map(is_ignored, name.parts)))


def manifest(job: Job, shards: list[Report], warnings: list[str]) -> Report:
    months: dict[str, list[Report]] = {}
    for month in (month for shard in shards for month in shard["months"]):
        months.setdefault(month["month"], []).append(month)
    with localcontext(prec=60):
        totals = [
            {"month": month, "lines": sum(share["lines"] for share in shares)}
            | {name: f"{sum(Decimal(share[name]) for share in shares):f}" for name in AMOUNTS}
            for month, shares in sorted(months.items())
        ]
    return {
        "now": job.now,
        "currency": shards[0]["currency"],
        "months": totals,
        "outstanding_rejects": sum(shard["outstanding_rejects"] for shard in shards),
        "warnings": warnings,
        "shards": shards,
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--config", type=Path, required=True, help="its usage, state and bills have {shard} in them")
    parser.add_argument("--raw", type=Path, required=True, help="the folder of raw usage")
    parser.add_argument("--shards", type=int, required=True)
    parser.add_argument("--manifest", type=Path, required=True, help="where to write the totals, as JSON")
    parser.add_argument("--hourbill", default="hourbill", help="the binary, as the executors see it")
    parser.add_argument("--now", default=str(int(time.time())), help="one time for every shard")
    parser.add_argument("--lock-wait", type=float, default=3600, help="seconds to wait for a shard's state")
    options = parser.parse_args()
    if options.shards < 1:
        parser.error("--shards must be 1 or more")

    names = raw_files(options.raw)
    spark = SparkSession.builder.appName("hourbill").getOrCreate().sparkContext
    threads = int(spark.getConf().get("spark.task.cpus", "1"))
    paths = options.config.absolute(), options.raw.absolute()
    job = Job(options.hourbill, *paths, options.shards, options.now, threads, options.lock_wait)
    warnings: list[str] = []
    # A file waits while its earlier version is unsettled, so it gets a second round.
    for _ in range(2):
        batches = [[name] for name in names] or [[]]
        files = spark.parallelize(batches, min(len(batches), MOST_PARTITION_TASKS)).map(job.partition).collect()
        settled = spark.parallelize(range(job.shards), job.shards).map(job.settle).collect()
        warnings += [warning for report in files + settled for warning in report.pop("warnings")]
        waiting = sum(file["files_waiting"] for file in files)
        if not waiting:
            break
    spark.stop()

    result = manifest(job, settled, list(dict.fromkeys(warnings)))
    unfinished = options.manifest.with_name(f".{options.manifest.name}.{os.getpid()}")
    unfinished.write_text(json.dumps(result, indent=2) + "\n")
    unfinished.replace(options.manifest)
    sys.stderr.writelines(f"warning: {warning}\n" for warning in result["warnings"])
    sys.exit(DONE_WITH_FINDINGS if result["outstanding_rejects"] or waiting else 0)


if __name__ == "__main__":
    main()
