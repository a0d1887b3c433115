"""Counts the histories in which each feature really showed, so that a generator that misses one is noticed."""

import csv
import io
import json
import re
from collections import Counter, defaultdict
from collections.abc import Iterator
from datetime import datetime
from decimal import Decimal

from cases import Case
from project import Bills
from timeline import DAY, HOUR
from ways import Baseline

Line = dict[str, str]

CHARGE_TYPES = [
    "usage",
    "minimum",
    "carry",
    "purchase",
    "renewal",
    "upgrade",
    "downgrade",
    "refund",
    "reversal",
    "adjustment",
]
COVERS = ["allowance", "quota", "beyond the quota", "pack"]
NOTICES = """low-balance arrears frozen released restored quota-spent auto-renewed auto-renew-failed
    subscription-expiring subscription-expired subscription-frozen subscription-released subscription-restored"""
ENTRIES = ["top-up", "gift", "voucher", "voucher-expiry", "correction", "reallocation"]
OTHERS = [
    "line: discount",
    "line: dated price",
    "line: second tier by time",
    "line: second tier by volume",
    "line: step",
    "line: day cycle",
    "line: month cycle",
    "line: second item",
    "line: add-on",
    "line: samples",
    "line: gap between samples",
    "line: renamed",
    "line: id prepaid and pay-per-use",
    "line: created again after release",
    "line: both sides of a clock change",
    "correction: within a day",
    "correction: within a month",
    "correction: months later",
    "correction: to a closed month",
    "backfill: re-priced",
    "backfill: replaced",
    "backfill: reopened",
    "backfill: history",
    "run: repeated rows",
    "run: conflict",
    "run: unknown product",
    "run: usage while frozen",
    "account: funded",
    "account: invoiced",
    "costs: tags",
]
# Listing them lets a feature that never showed appear with a count of 0.
EXPECTED = [
    *(f"charge: {charge}" for charge in CHARGE_TYPES),
    *(f"cover: {cover}" for cover in COVERS),
    *(f"notice: {notice}" for notice in NOTICES.split()),
    *(f"entry: {entry}" for entry in ENTRIES),
    *OTHERS,
]


def seconds(text: str) -> int:
    return int(datetime.fromisoformat(text).timestamp())


def flow_lines(bills: Bills) -> list[Line]:
    lines: list[Line] = []
    for path in sorted(bills):
        if path.startswith("bills/flow/"):
            lines.extend(csv.DictReader(io.StringIO(bills[path].decode())))
    return lines


def notices_in(bills: Bills) -> list[Line]:
    notices: list[Line] = []
    for path, text in bills.items():
        if path.startswith("bills/notices/"):
            notices.extend(json.loads(line) for line in text.splitlines())
    return notices


def features_of_line(line: Line) -> Iterator[str]:
    yield f"charge: {line['charge_type']}"
    for cover in COVERS:
        if f"({cover} " in line["resource_name"] or line["resource_name"].startswith(f"{cover} "):
            yield f"cover: {cover}"
    if Decimal(line["discount"]) != 0:
        yield "line: discount"
    if line["product"] == "disk":
        yield "line: second item"
    if line["product"] == "screen":
        yield "line: add-on"
    if line["resource_id"] in ["s1", "s2"]:
        yield "line: samples"
    if line["charge_type"] == "usage":
        length = seconds(line["end"]) - seconds(line["start"])
        if line["seconds"] and int(line["seconds"]) > length:
            yield "line: step"
        if length > DAY + HOUR:
            yield "line: month cycle"
        elif length >= DAY - HOUR:
            yield "line: day cycle"


def features_of_prices(lines: list[Line], config: str) -> Iterator[str]:
    """A product that one run bills at two of its prices has passed a tier or a date."""
    prices = defaultdict(set)
    for line in lines:
        if line["charge_type"] == "usage" and Decimal(line["unit_price"]) != 0:
            prices[line["product"]].add(line["unit_price"])
    for product, settings in re.findall(r"^  ([\w-]+): (.*)", config, re.MULTILINE):
        if len(prices[product]) < 2:
            continue
        if "tiers" in settings and "from" not in settings:
            yield "line: second tier by volume" if "per_unit" in settings else "line: second tier by time"
        if "from" in settings and "tiers" not in settings:
            yield "line: dated price"


def features_of_corrections(lines: list[Line], command: str) -> Iterator[str]:
    now = seconds(command.rpartition("--now ")[2])
    for line in lines:
        if line["charge_type"] in ["reversal", "adjustment"] and line["billing_mode"] == "pay-per-use":
            age = now - seconds(line["start"])
            if age < DAY:
                yield "correction: within a day"
            elif age < 31 * DAY:
                yield "correction: within a month"
            else:
                yield "correction: months later"
            if not line["start"].startswith(line["billing_month"]):
                yield "correction: to a closed month"


def features_of_backfill(command: str) -> Iterator[str]:
    if "--reopen" in command:
        yield "backfill: reopened"
    if "--replace" in command:
        yield "backfill: replaced"
    elif "history/" in command:
        yield "backfill: history"
    else:
        yield "backfill: re-priced"


def features_of_runs(case: Case, baseline: Baseline) -> Iterator[str]:
    words = {
        "run: repeated rows": r"[1-9]\d* duplicate",
        "run: conflict": "conflict",
        "run: unknown product": "unknown product",
        "run: usage while frozen": "Stopped:",
    }
    config = ""
    before: Bills = {}
    for step, played in zip(case.steps, baseline.steps, strict=True):
        config = step.files.get("config.yaml", config)
        lines = flow_lines({path: text for path, text in played.bills.items() if path not in before})
        before = played.bills
        yield from features_of_prices(lines, config)
        if "backfill" not in step.command:
            yield from features_of_corrections(lines, step.command)
        elif lines:
            yield from features_of_backfill(step.command)
        for feature, pattern in words.items():
            if re.search(pattern, played.outcome.text()):
                yield feature


def features_of_resources(lines: list[Line], notices: list[Line]) -> Iterator[str]:
    resources = defaultdict(list)
    for line in lines:
        resources[line["account_id"], line["resource_id"]].append(line)
    for own_lines in resources.values():
        if {"blue", "green"} <= {line["resource_name"] for line in own_lines}:
            yield "line: renamed"
        if len({line["billing_mode"] for line in own_lines}) > 1:
            yield "line: id prepaid and pay-per-use"
        offsets_by_day = defaultdict(set)
        for line in own_lines:
            start = datetime.fromisoformat(line["start"])
            offsets_by_day[start.date()].add(start.utcoffset())
        if any(len(offsets) > 1 for offsets in offsets_by_day.values()):
            yield "line: both sides of a clock change"
    for notice in notices:
        if notice["kind"] != "released" or "hungry" not in json.dumps(notice):
            continue
        if any(line["start"] > notice["time"] for line in resources[notice["account_id"], "hungry"]):
            yield "line: created again after release"


def bills_a_gap(case: Case, lines: list[Line]) -> bool:
    """Whether a line of a sampled resource holds a sample's end, at which no other sample starts."""
    setting = re.search(r"sample_period: (\d+)s", case.steps[0].files["config.yaml"])
    assert setting, "every history sets a sample period"
    period = int(setting[1])
    samples = defaultdict(set)
    for step in case.steps:
        for name, text in step.files.items():
            if name.endswith("-samples.csv"):
                for row in csv.DictReader(io.StringIO(text)):
                    samples[row["account_id"], row["resource_id"]].add(seconds(row["time"]))
    for line in lines:
        if line["resource_id"] in ["s1", "s2"] and line["charge_type"] == "usage":
            starts = samples[line["account_id"], line["resource_id"]]
            gap_starts = {start + period for start in starts} - starts
            if any(seconds(line["start"]) < gap < seconds(line["end"]) for gap in gap_starts):
                return True
    return False


def features_of_answers(baseline: Baseline) -> Iterator[str]:
    for question, answer in baseline.answers.items():
        if question.startswith("hourbill account") and answer.exit_code == 0:
            account = json.loads(answer.output)
            yield "account: invoiced" if account["credit_limit"] is None else "account: funded"
            for entry in account["statement"]["entries"]:
                yield f"entry: {entry['kind']}"
        if question.startswith("hourbill costs") and b"env=" in answer.output:
            yield "costs: tags"


class Tally:
    def __init__(self) -> None:
        self.histories = 0
        self.lines = 0
        self.features: Counter[str] = Counter()
        self.step_exit_codes: Counter[int] = Counter()
        self.question_exit_codes: Counter[int] = Counter()

    def add(self, case: Case, baseline: Baseline) -> None:
        bills = baseline.steps[-1].bills
        lines = flow_lines(bills)
        notices = notices_in(bills)
        shown = {f"notice: {notice['kind']}" for notice in notices}
        for line in lines:
            shown.update(features_of_line(line))
        shown.update(features_of_runs(case, baseline))
        shown.update(features_of_resources(lines, notices))
        shown.update(features_of_answers(baseline))
        if bills_a_gap(case, lines):
            shown.add("line: gap between samples")

        self.histories += 1
        self.lines += len(lines)
        self.features.update(shown)
        self.step_exit_codes.update(step.outcome.exit_code for step in baseline.steps)
        self.question_exit_codes.update(answer.exit_code for answer in baseline.answers.values())

    def print(self) -> None:
        if self.histories == 0:
            return
        print(f"Of {self.histories} histories with {self.lines} flow lines, so many showed each feature:")
        cells = [f"{self.features[feature]:5} {feature:38}" for feature in EXPECTED]
        for first in range(0, len(cells), 2):
            print("".join(cells[first : first + 2]).rstrip())
        print(f"Steps by exit code: {dict(sorted(self.step_exit_codes.items()))}")
        print(f"Final questions by exit code: {dict(sorted(self.question_exit_codes.items()))}")
