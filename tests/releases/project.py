"""A folder with a config, usage, state and bills, in which a binary is run."""

import json
import os
import shutil
import subprocess
from dataclasses import dataclass
from decimal import Decimal
from pathlib import Path

from cases import Case, Step

TIMEOUT_SECONDS = 300

# The bytes of each file, by its path within the project.
Bills = dict[str, bytes]


@dataclass(frozen=True)
class Outcome:
    exit_code: int
    output: bytes
    errors: bytes

    def text(self) -> str:
        return (self.output + self.errors).decode(errors="replace")


def without_empty_rows(costs: bytes) -> bytes:
    """Earlier releases also list, at a cost of 0, what was wholly reversed or billed in another month."""
    report = json.loads(costs)
    report["rows"] = [row for row in report["rows"] if Decimal(row["cost"]) or Decimal(row["previous"])]
    return json.dumps(report, indent=2).encode()


class Binary:
    """Steps call `hourbill` by name, so each binary is linked under that name in a folder of its own."""

    def __init__(self, path: Path, link_folder: Path) -> None:
        link_folder.mkdir()
        (link_folder / "hourbill").symlink_to(path.resolve(strict=True))
        self.environment = dict(os.environ)
        self.environment["PATH"] = f"{link_folder}{os.pathsep}{os.environ['PATH']}"


@dataclass(frozen=True)
class Project:
    folder: Path

    @staticmethod
    def create(case: Case, folder: Path) -> "Project":
        if case.folder is None:
            (folder / "usage").mkdir(parents=True)
        else:
            # Someone may have tried an example in place.
            shutil.copytree(case.folder, folder, ignore=shutil.ignore_patterns("bills", "state"))
        return Project(folder)

    def run(self, binary: Binary, command: str) -> Outcome:
        process = subprocess.run(
            ["sh", "-c", command],
            cwd=self.folder,
            env=binary.environment,
            stdin=subprocess.DEVNULL,
            capture_output=True,
            timeout=TIMEOUT_SECONDS,
            check=False,
        )
        # Each way has its own folder, and that is no difference between the binaries.
        output = process.stdout.replace(bytes(self.folder), b".")
        if command.startswith("hourbill costs") and command.endswith("--json") and process.returncode == 0:
            output = without_empty_rows(output)
        return Outcome(exit_code=process.returncode, output=output, errors=process.stderr)

    def play(self, binary: Binary, step: Step) -> Outcome:
        for name, text in step.files.items():
            path = self.folder / name
            path.parent.mkdir(exist_ok=True)
            path.write_text(text, encoding="utf-8")
        return self.run(binary, step.command)

    def bills(self) -> Bills:
        bills = {}
        for parent, folders, names in os.walk(self.folder / "bills"):
            # What a failed run leaves half written is not published.
            if ".staging" in folders:
                folders.remove(".staging")
            relative_parent = os.path.relpath(parent, self.folder)
            for name in names:
                with open(f"{parent}/{name}", "rb", buffering=0) as file:
                    bills[f"{relative_parent}/{name}"] = file.read()
        return bills
