"""What is played through the binaries, and the cases that the scenario folders give."""

from dataclasses import dataclass, field
from pathlib import Path

REPOSITORY = Path(__file__).resolve().parents[2]


@dataclass
class Step:
    """A line of shell, and the files that are delivered before it runs."""

    command: str
    files: dict[str, str] = field(default_factory=dict)
    exit_codes: tuple[int, ...] = (0,)
    expected_words: list[str] = field(default_factory=list)


@dataclass
class Case:
    name: str
    steps: list[Step]
    # The earlier release plays this many steps before this build carries on.
    hand_over: int
    # A scenario starts as a copy of its folder, and a history starts empty.
    folder: Path | None = None


def read_steps(path: Path) -> list[Step]:
    steps: list[Step] = []
    for line in path.read_text(encoding="utf-8").splitlines():
        if line.startswith("$ "):
            steps.append(Step(command=line.removeprefix("$ ")))
        elif steps and line.startswith("exit "):
            steps[-1].exit_codes = (int(line.removeprefix("exit ")),)
        elif steps and line.startswith("> "):
            steps[-1].expected_words.append(line.removeprefix("> "))
    return steps


def scenarios() -> list[Case]:
    cases = []
    for pattern in ["tests/scenarios/*/steps.txt", "examples/*/steps.txt"]:
        for path in sorted(REPOSITORY.glob(pattern)):
            steps = read_steps(path)
            # Rounding up leaves a state to hand over even when there is only one step.
            middle = (len(steps) + 1) // 2
            cases.append(Case(name=path.parent.name, steps=steps, hand_over=middle, folder=path.parent))
    return cases
