"""Finds the first place at which two sets of bills, or two answers, differ."""

from itertools import zip_longest

from project import Bills, Outcome


class Difference(Exception):
    """It ends the way in which it is found, because all that follows would differ too."""


def first_differing_line(expected: bytes, found: bytes) -> str:
    pairs = zip_longest(expected.splitlines(keepends=True), found.splitlines(keepends=True))
    for number, (expected_line, found_line) in enumerate(pairs, start=1):
        if expected_line != found_line:
            return f"line {number}\n  expected: {shown(expected_line)}\n  found:    {shown(found_line)}"
    raise ValueError("the texts are the same")


def shown(line: bytes | None) -> str:
    if line is None:
        return "(no such line)"
    return line.decode(errors="replace").removesuffix("\n")


def require_same_bills(place: str, expected: Bills, found: Bills) -> None:
    # A flow line says more about the cause than the detailed bill that sums it.
    paths = sorted(expected.keys() | found.keys(), key=lambda path: (not path.startswith("bills/flow/"), path))
    for path in paths:
        if path not in found:
            raise Difference(f"{place}\n{path} is missing")
        if path not in expected:
            raise Difference(f"{place}\n{path} is extra")
        if expected[path] != found[path]:
            raise Difference(f"{place}\n{path}, {first_differing_line(expected[path], found[path])}")


def require_exit_code(place: str, expected: int, found: Outcome) -> None:
    if found.exit_code != expected:
        raise Difference(f"{place}\nexit code {found.exit_code}, expected {expected}\n{found.text().strip()}")


def require_same_answer(place: str, expected: Outcome, found: Outcome) -> None:
    require_exit_code(place, expected.exit_code, found)
    if expected.output != found.output:
        raise Difference(f"{place}\noutput, {first_differing_line(expected.output, found.output)}")
