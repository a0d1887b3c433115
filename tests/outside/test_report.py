import os
import re
import shutil
import subprocess
import sys

import pytest
from conftest import BINARY, REPOSITORY, run

QUIET = "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking"
QUIET += " --disable-component-update --disable-sync --enable-logging=stderr --allow-file-access-from-files"
# The report allows no script, so a page around it measures it.
PHONE = """<iframe src="report.html" width="360" onload="const page = this.contentDocument.documentElement;
    document.body.append(`width ${page.scrollWidth}, bars ${page.querySelectorAll('.stack i').length}`)"></iframe>"""


def browse(page):
    """Returns the page as the browser has it, and what it wrote to its console."""
    options = [*QUIET.split(), f"--user-data-dir={page.parent}/profile", *["--no-sandbox"] * (os.geteuid() == 0)]
    command = ["chromium", *options, "--dump-dom", page.as_uri()]
    done = subprocess.run(command, capture_output=True, text=True, check=True, timeout=120)
    return done.stdout, re.findall(r".*CONSOLE.*", done.stderr)


@pytest.fixture(scope="module")
def project(tmp_path_factory):
    folder = shutil.copytree(REPOSITORY / "examples/costs", tmp_path_factory.mktemp("report") / "project")
    run(sys.executable, "generate.py", cwd=folder)
    hostile = "<img src=x onerror=console.error(1)>" + "w" * 200
    (folder / "usage/odd.csv").write_text(f"resource_id,product,quantity,start,end\n{hostile},gpu,1,2023-04-01,\n")
    run(BINARY, "settle", "--now", "2023-05-03", cwd=folder)
    return folder


@pytest.mark.parametrize(("language", "heading"), [("en", "Ways to save"), ("zh", "节省建议")])
def test_the_report_opens_with_no_error_and_fits_a_phone(project, language, heading):
    run(BINARY, "report", "--month", "2023-04", "--lang", language, "--out", "report.html", cwd=project)
    page, console = browse(project / "report.html")
    assert heading in page and "&lt;img src=x" in page and console == []
    (project / "phone.html").write_text(PHONE)
    width, bars = re.search(r"width (\d+), bars (\d+)", browse(project / "phone.html")[0]).groups()
    assert int(width) <= 360 and int(bars) > 100


def test_a_script_error_would_be_seen(tmp_path):
    (tmp_path / "broken.html").write_text("<script>missing()</script>")
    assert "ReferenceError" in browse(tmp_path / "broken.html")[1][0]
