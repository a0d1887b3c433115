#!/usr/bin/env python3
"""Compares the bills and answers of this build with those of an earlier release, byte for byte."""

import argparse
import shutil
import subprocess
import sys
import tempfile
import textwrap
from dataclasses import dataclass, field
from pathlib import Path

from cases import Case, scenarios
from differences import Difference
from histories import history
from project import Binary
from tally import Tally
from ways import Comparison, EarlierReleaseFails


@dataclass
class Results:
    same: list[str] = field(default_factory=list)
    different: list[str] = field(default_factory=list)
    skipped: list[str] = field(default_factory=list)
    tally: Tally = field(default_factory=Tally)


def seed_range(text: str) -> range:
    first, dots, end = text.partition("..")
    if dots:
        return range(int(first), int(end))
    return range(int(first), int(first) + 1)


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--earlier", type=Path, required=True, metavar="BINARY", help="the earlier release")
    parser.add_argument("--this", type=Path, required=True, metavar="BINARY", help="the build under test")
    parser.add_argument(
        "--seeds", type=seed_range, default="0..20", metavar="A..B", help="one seed, or A up to but not B (0..20)"
    )
    parser.add_argument(
        "--only", default="", metavar="NAME", help="only cases whose names hold this; histories are named seed-N"
    )
    parser.add_argument("--keep", type=Path, metavar="DIR", help="work in DIR, and keep the folders of all cases")
    return parser.parse_args()


def report(heading: str, cause: Exception, folder: Path) -> None:
    print(heading)
    print(textwrap.indent(f"{str(cause).strip()}\nkept in {folder}", "    "), flush=True)


def write_steps(case: Case, folder: Path) -> None:
    """A history exists only in memory, so its steps are written down for whoever looks into a difference."""
    lines = []
    for number, step in enumerate(case.steps, start=1):
        lines.append(f"Step {number}")
        for name, text in step.files.items():
            lines.append(f"  {name}")
            lines.append(textwrap.indent(text.rstrip(), "    "))
        lines.append(f"$ {step.command}")
    (folder / "steps.txt").write_text("\n".join(lines) + "\n", encoding="utf-8")


def compare(comparison: Comparison, results: Results) -> None:
    case = comparison.case
    is_history = case.folder is None
    try:
        baseline = comparison.play_earlier()
    except (EarlierReleaseFails, subprocess.TimeoutExpired) as failure:
        if is_history:
            # Histories use only released features, so to skip one would hide a fault.
            report(f"{case.name}: the earlier release fails", failure, comparison.folder)
            results.different.append(case.name)
        else:
            results.skipped.append(case.name)
        return
    if is_history:
        results.tally.add(case, baseline)

    ways = {
        "all on this build": comparison.play_this,
        f"carried on after step {case.hand_over}": comparison.play_carried_on,
    }
    is_same = True
    for name, play in ways.items():
        try:
            play(baseline)
        except (Difference, subprocess.TimeoutExpired) as difference:
            report(f"{case.name}, {name}:", difference, comparison.folder)
            is_same = False
    if is_same:
        results.same.append(case.name)
    else:
        results.different.append(case.name)


def main() -> int:
    arguments = parse_arguments()
    cases = scenarios() + [history(seed) for seed in arguments.seeds]
    cases = [case for case in cases if arguments.only in case.name]
    if arguments.keep:
        arguments.keep.mkdir(parents=True, exist_ok=True)
    root = Path(tempfile.mkdtemp(prefix="hourbill-releases-", dir=arguments.keep)).resolve()
    earlier = Binary(arguments.earlier, root / "earlier-binary")
    this = Binary(arguments.this, root / "this-binary")

    results = Results()
    for case in cases:
        folder = root / case.name
        folder.mkdir()
        write_steps(case, folder)
        compare(Comparison(case=case, earlier=earlier, this=this, folder=folder), results)
        if not arguments.keep and case.name not in results.different:
            shutil.rmtree(folder)

    results.tally.print()
    if results.skipped:
        print(f"Skipped, because the earlier release fails them: {' '.join(results.skipped)}")
    if results.different:
        print(f"Different: {' '.join(results.different)}")
    print(f"{len(results.same)} the same, {len(results.different)} different, {len(results.skipped)} skipped")
    if arguments.keep or results.different:
        print(f"The folders are in {root}")
    else:
        shutil.rmtree(root)
    # A run that compared nothing has proved nothing.
    return 1 if results.different or not results.same else 0


if __name__ == "__main__":
    sys.exit(main())
