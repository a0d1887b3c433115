"""Timing. Every clock stops only once the output is on the disk."""

import os
import shutil
import statistics
import subprocess
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path


@dataclass(frozen=True)
class Cost:
    seconds: float
    megabytes: int

    def __str__(self) -> str:
        return f"{self.seconds:.2f} s, {self.megabytes} MB"


def typical(costs: list[Cost]) -> Cost:
    return Cost(statistics.median(cost.seconds for cost in costs), max(cost.megabytes for cost in costs))


def seconds_for(job: Callable[[], object]) -> float:
    os.sync()
    start = time.monotonic()
    job()
    os.sync()
    return time.monotonic() - start


def remove(*folders: Path) -> None:
    for folder in filter(Path.exists, folders):
        shutil.rmtree(folder)


def run(binary: Path, folder: Path, *arguments: str, code: int = 0) -> Cost:
    # GNU time starts the child, which would otherwise inherit this process's peak memory.
    command = ["time", "--quiet", "--format=%M", "--output=peak", str(binary), *arguments]
    done: list[subprocess.CompletedProcess[str]] = []
    seconds = seconds_for(
        lambda: done.append(subprocess.run(command, cwd=folder, capture_output=True, text=True, check=False))
    )
    if done[0].returncode != code:
        raise SystemExit(f"{' '.join(arguments)} exited {done[0].returncode}: {done[0].stderr}")
    return Cost(seconds, int((folder / "peak").read_text()) // 1024)


def settle(binary: Path, folder: Path, now: str, *options: str) -> Cost:
    return run(binary, folder, "settle", "--now", now, *options)


def settle_afresh(binary: Path, folder: Path, now: str, *options: str) -> Cost:
    remove(folder / "bills", folder / "state")
    return settle(binary, folder, now, *options)


def copy_project(source: Path, target: Path) -> None:
    """Bills and parts are never changed in place, so links do for them."""
    remove(target)
    shutil.copytree(source, target, copy_function=os.link, ignore=shutil.ignore_patterns("*.db*", "lock", "peak"))
    for file in (source / "state").glob("*.db*"):
        shutil.copy(file, target / "state")


def copy_through(source: Path, target: Path, size: int) -> None:
    """The floor: read the input, and write as many bytes as the bills have."""
    buffer = bytearray(1 << 20)
    with source.open("rb", buffering=0) as reader, target.open("wb", buffering=0) as writer:
        while reader.readinto(buffer):
            continue
        for _ in range(0, size, len(buffer)):
            writer.write(buffer)
