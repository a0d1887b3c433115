"""Each page's shell blocks are run in order, in a fresh copy of the repository. A comment just above a block exempts it."""

import os
import re
import shutil
from pathlib import Path

import pytest
from conftest import BINARY, REPOSITORY, run

PAGES = [*REPOSITORY.glob("README*.md"), *sorted(REPOSITORY.glob("docs/*.md")), REPOSITORY / "examples/README.md"]
# Builds are the business of .ci/run and packaging/check.sh. A server is stopped as a user would stop it.
PRELUDE = """set -euxo pipefail
cargo() { :; }
hourbill() { if [ "$1" = serve ]; then timeout --preserve-status 3 hourbill "$@"; else command hourbill "$@"; fi; }
"""


def script(page):
    return "".join(re.findall(r"(?<!-->\n)^```sh\n(.*?)^```", page.read_text(), re.DOTALL | re.MULTILINE))


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(), re.MULTILINE)
    return [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]


@pytest.mark.parametrize("page", list(filter(script, PAGES)), ids=lambda page: page.name)
def test_the_commands_on_a_page_succeed(page, tmp_path):
    unwanted = shutil.ignore_patterns(".git", "target", "dist", "src", "tests", "bills", "state")
    clone = shutil.copytree(REPOSITORY, tmp_path / "clone", ignore=unwanted)
    run(BINARY, "settle", cwd=clone)
    path = f"{Path(BINARY).parent}:{os.environ['PATH']}"
    run("bash", "-c", PRELUDE + script(page), cwd=clone, env=os.environ | {"PATH": path}, timeout=300)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / file if file else page
        assert target.exists() and (not anchor or anchor in anchors(target)), f"{file}#{anchor}"


def test_the_reference_names_every_command():
    commands = set(re.findall(r"^  ([a-z-]+)  ", run(BINARY, "--help", cwd=REPOSITORY), re.MULTILINE)) - {"help"}
    named = set(re.findall(r"`([a-z-]+)[ `]", (REPOSITORY / "docs/commands.md").read_text()))
    assert "settle" in commands and commands - named == set()
