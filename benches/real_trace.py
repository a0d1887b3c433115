#!/usr/bin/env python3
"""Forecasts, anomalies and the speed of reports, on January of the GPU cluster trace. See docs/costs.md."""

import argparse
import csv
import json
import statistics
import subprocess
import tempfile
from decimal import Decimal
from pathlib import Path
from typing import Any

import measure

CONFIG = """currency: USD
discounts: [{percent: 12.5, account: app_0}]
products: {gpu: {per_hour: 2.48}, cores: {per_hour: 0.031611, item: cores}}
sources:
  - files: "*.csv"
    meters: [{product: gpu, quantity: gpu_request}, {product: cores, quantity: cpu_request}]
    columns: {start: scheduled_time, end: deletion_time, resource_id: instance_sn, account_id: app_name}
    time_origin: 2025-01-01
    defaults: {start: 0}
budgets:
  all: {amount: 1}
"""
DAY, END = 86400, "2025-02-01 01:00:00"
Row = dict[str, str]


def write(path: Path, rows: list[Row]) -> None:
    with path.open("w") as file:
        writer = csv.DictWriter(file, list(rows[0]))
        writer.writeheader()
        writer.writerows(rows)


def tripled(rows: list[Row], days: dict[str, int]) -> list[Row]:
    """Two more copies of what each of these accounts runs on its day of January."""
    copies = []
    for row in (row for row in rows if row["app_name"] in days):
        start = max(float(row["scheduled_time"] or 0), (days[row["app_name"]] - 1) * DAY)
        end = min(float(row["deletion_time"] or "inf"), days[row["app_name"]] * DAY)
        times = {"scheduled_time": str(int(start)), "deletion_time": str(int(end))}
        copies += [row | times | {"instance_sn": f"{row['instance_sn']}-{copy}"} for copy in "ab" if end - start >= 1]
    return copies


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("trace", type=Path, help="disaggregated_DLRM_trace.csv")
    parser.add_argument("--binary", type=Path, default=Path("target/release/hourbill"))
    options = parser.parse_args()
    binary, rows = options.binary.resolve(), list(csv.DictReader(options.trace.read_text().splitlines()))
    accounts = sorted({row["app_name"] for row in rows})
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "usage").mkdir()
        write(folder / "usage/trace.csv", rows)
        (folder / "config.yaml").write_text(CONFIG)

        def ask(*arguments: str) -> Any:
            return json.loads(
                subprocess.check_output([binary, "--json", *arguments], cwd=folder, stderr=subprocess.DEVNULL)
            )

        print("settle:", measure.typical([measure.settle_afresh(binary, folder, END) for _ in range(5)]))
        for command in [
            "costs --by account,product",
            "costs --by account,day",
            "costs --by product,hour",
            "report --out report.html",
        ]:
            print(
                f"{command}:",
                measure.typical(
                    [measure.run(binary, folder, *command.split(), "--month", "2025-01") for _ in range(5)]
                ),
            )
        alerts = ask("anomalies", "--month", "2025-01")["anomalies"]
        print(len(alerts), "alerts, of which spikes:", sum(alert["direction"] == "spike" for alert in alerts))

        (folder / "config.yaml").write_text(
            CONFIG + "".join(f"  {own}: {{amount: 1, scope: {{account: {own}}}}}\n" for own in accounts)
        )
        final = {own["name"]: Decimal(own["actual"]) for own in ask("budgets", "--dry-run", "--now", END)["budgets"]}
        for day in (10, 20):
            measure.settle_afresh(binary, folder, now := f"2025-01-{day + 1} 01:00:00")
            budgets = [own for own in ask("budgets", "--dry-run", "--now", now)["budgets"] if final[own["name"]]]
            for method, figure, factor in [
                ("forecast", "forecast", Decimal(1)),
                ("straight line", "actual", Decimal(31) / day),
            ]:
                whole, *each = [Decimal(own[figure]) * factor / final[own["name"]] - 1 for own in budgets]
                sizes = [abs(error) for error in each]
                print(
                    f"day {day}, {method}: all {whole:+.2%}; accounts: median {statistics.median(sizes):.2%}, mean {statistics.mean(sizes):.2%}"
                )

        middle = sorted(accounts, key=final.__getitem__)[len(accounts) // 2]
        for days in [{middle: 20}, {own: 10 + number % 20 for number, own in enumerate(accounts)}]:
            write(folder / "usage/spikes.csv", spikes := tripled(rows, days))
            measure.settle_afresh(binary, folder, END)
            found = {
                (own["name"], own["day"])
                for own in ask("anomalies", "--month", "2025-01")["anomalies"]
                if own["direction"] == "spike"
            }
            planted = {(row["app_name"], f"2025-01-{days[row['app_name']]}") for row in spikes}
            print(f"{len(planted & found)} of {len(planted)} planted spikes found")


if __name__ == "__main__":
    main()
