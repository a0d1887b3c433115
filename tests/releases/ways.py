"""Plays one case in three ways: on the earlier release, on this build, and handed over from one to the other."""

import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from cases import Case
from differences import Difference, require_exit_code, require_same_answer, require_same_bills
from project import Bills, Binary, Outcome, Project
from questions import questions_about


class EarlierReleaseFails(Exception):
    """The earlier release cannot play the case, so there is nothing to compare with."""


@dataclass
class PlayedStep:
    outcome: Outcome
    bills: Bills


@dataclass
class Baseline:
    """What the earlier release made of a case."""

    steps: list[PlayedStep]
    answers: dict[str, Outcome]


@dataclass
class Comparison:
    case: Case
    earlier: Binary
    this: Binary
    folder: Path

    def place(self, index: int) -> str:
        return f"step {index + 1}: {self.case.steps[index].command}"

    @contextmanager
    def project(self, name: str) -> Iterator[Project]:
        """Rejects can name a file by its whole path, so every way is played in one place, and then moved."""
        project = Project.create(self.case, self.folder / "playing")
        try:
            yield project
        finally:
            project.folder.rename(self.folder / name)

    def play_earlier(self) -> Baseline:
        with self.project("earlier") as project:
            played = []
            for index, step in enumerate(self.case.steps):
                outcome = project.play(self.earlier, step)
                says_all = all(words in outcome.text() for words in step.expected_words)
                if outcome.exit_code not in step.exit_codes or not says_all:
                    raise EarlierReleaseFails(f"{self.place(index)}\nexit code {outcome.exit_code}\n{outcome.text()}")
                played.append(PlayedStep(outcome=outcome, bills=project.bills()))
            return Baseline(steps=played, answers=self.earlier_answers(project, len(played)))

    def play_this(self, baseline: Baseline) -> None:
        with self.project("this") as project:
            self.compare_steps(project, self.this, range(len(self.case.steps)), baseline)
            self.compare_answers(project, "at the end", baseline.answers)
            self.verify(project)

    def play_carried_on(self, baseline: Baseline) -> None:
        with self.project("carried-on") as project:
            hand_over = self.case.hand_over
            try:
                self.compare_steps(project, self.earlier, range(hand_over), baseline)
            except Difference as difference:
                raise Difference(f"the earlier release disagrees with itself at {difference}") from None
            self.compare_answers(project, "at the hand-over", self.earlier_answers(project, hand_over))
            self.compare_steps(project, self.this, range(hand_over, len(self.case.steps)), baseline)
            self.compare_answers(project, "at the end", baseline.answers)
            self.verify(project)

    def earlier_answers(self, project: Project, steps_played: int) -> dict[str, Outcome]:
        questions = questions_about(self.case, project.folder, steps_played)
        return {question: project.run(self.earlier, question) for question in questions}

    def compare_steps(self, project: Project, binary: Binary, indexes: range, baseline: Baseline) -> None:
        for index in indexes:
            outcome = project.play(binary, self.case.steps[index])
            expected = baseline.steps[index]
            require_exit_code(self.place(index), expected.outcome.exit_code, outcome)
            require_same_bills(self.place(index), expected.bills, project.bills())

    def compare_answers(self, project: Project, moment: str, answers: dict[str, Outcome]) -> None:
        for question, expected in answers.items():
            require_same_answer(f"{moment}: {question}", expected, project.run(self.this, question))

    def verify(self, project: Project) -> None:
        outcome = project.run(self.this, "hourbill verify")
        place = "at the end: hourbill verify"
        if outcome.exit_code != 0 and self.earlier_fails_to_verify():
            place += ", which the earlier release fails on its own state too"
        require_exit_code(place, 0, outcome)

        published = project.bills()
        if published:
            # The bills are moved and not deleted, so that a difference can be looked at.
            shutil.move(project.folder / "bills", project.folder / "bills-before-repair")
        place = "with bills/ deleted: hourbill verify --repair"
        require_exit_code(place, 0, project.run(self.this, "hourbill verify --repair"))
        require_same_bills(place, published, project.bills())

    def earlier_fails_to_verify(self) -> bool:
        project = Project(self.folder / "earlier")
        return project.run(self.earlier, "hourbill verify").exit_code != 0
