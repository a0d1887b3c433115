"""Tests that give hourbill's output to other programs. `HOURBILL` names the binary."""

import csv
import os
import shutil
import subprocess
from decimal import Decimal
from pathlib import Path

import pytest

REPOSITORY = Path(__file__).parents[2]
BINARY = str(Path(os.environ["HOURBILL"]).resolve())


def run(*command, cwd, code=0, **options):
    done = subprocess.run(
        [str(word) for word in command], cwd=cwd, capture_output=True, text=True, check=False, **options
    )
    assert done.returncode == code, done.stdout[-4000:] + done.stderr[-4000:]
    return done.stdout


def rows_under(*folders):
    files = sorted(file for folder in folders for file in folder.rglob("*.csv"))
    return [row for file in files for row in csv.DictReader(file.read_text().splitlines())]


def total(rows, column):
    return sum(Decimal(row[column]) for row in rows)


@pytest.fixture(scope="session")
def varied(tmp_path_factory):
    """Three settled months with a little of everything."""
    folder = shutil.copytree(REPOSITORY / "tests/scenarios/exports", tmp_path_factory.mktemp("varied") / "project")
    run(BINARY, "settle", "--now", "2023-04-03", cwd=folder)
    shutil.copy(folder / "later/usage.csv", folder / "usage/late.csv")
    run(BINARY, "settle", "--now", "2023-05-03", cwd=folder)
    return folder
