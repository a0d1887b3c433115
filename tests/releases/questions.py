"""The read-only commands whose answers must not change between releases."""

import csv
import random
import re
import shlex
from collections.abc import Iterator
from pathlib import Path

from cases import Case

GROUPINGS = [
    "--by account,resource,product,billing_mode",
    "--by account,service,day --amortized",
    # Labels are left out, since in earlier releases they could depend on which other months were read.
    "--by account,product,hour",
]
EXPLAINED_RESOURCES = 5


def rows_in(folder: Path) -> Iterator[dict[str, str]]:
    """Usage files name accounts that have no bill, and bills name those of files with their own columns."""
    for path in sorted(folder.glob("*/*.csv")) + sorted(folder.glob("bills/detail/*.csv")):
        with path.open(encoding="utf-8", errors="replace", newline="") as file:
            yield from csv.DictReader(file)


def months_of(folder: Path, commands: list[str]) -> list[str]:
    """Every month that has a bill or a run, and the next one, into which orders are amortized."""
    months = {path.name for path in folder.glob("bills/flow/*")}
    for command in commands:
        months.update(re.findall(r"--now\W+(\d{4}-\d\d)", command))
    if months:
        year, month = (int(number) for number in max(months).split("-"))
        months.add(f"{year + month // 12}-{month % 12 + 1:02}")
    return sorted(months)


def questions_about(case: Case, folder: Path, steps_played: int) -> list[str]:
    months = months_of(folder, [step.command for step in case.steps[:steps_played]])
    accounts = set()
    resources = set()
    for row in rows_in(folder):
        if row.get("account_id"):
            accounts.add(row["account_id"])
        if row.get("resource_id"):
            resources.add(row["resource_id"])

    questions = []
    for month in months:
        for account in sorted(accounts):
            questions.append(f"hourbill account {shlex.quote(account)} --month {month} --json")
        for grouping in GROUPINGS:
            questions.append(f"hourbill costs --month {month} {grouping} --json")

    chance = random.Random(f"{case.name} {steps_played}")
    explained = chance.sample(sorted(resources), min(len(resources), EXPLAINED_RESOURCES))
    for resource in explained:
        questions.append(f"hourbill explain {shlex.quote(resource)} --json")
    # A question about one month may start from a checkpoint, which one about all time does not.
    if months:
        for resource in explained[:3]:
            questions.append(f"hourbill explain {shlex.quote(resource)} --month {chance.choice(months)} --json")
    return questions
