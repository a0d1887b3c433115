import csv
import re
import sys
from datetime import datetime
from decimal import Decimal
from importlib.util import find_spec
from pathlib import Path

import duckdb
import openpyxl
from conftest import BINARY, REPOSITORY, rows_under, run, total

AMOUNTS = ["list_price", "discount", "round_off", "payable"]
FEATURES = "ACCOUNT_NAMING NEGOTIATED_PRICING PUBLIC_PRICE_LIST USAGE_MEASUREMENT UNIT_PRICING SUB_ACCOUNT REGION"
FEATURES += " BILLING_BASED_ON_PROVISIONED_RESOURCES TAGGING"


def export(folder, name, *options):
    run(BINARY, "export", "--from", "2023-03", "--to", "2023-05", "--out", name, "--format", *options, cwd=folder)
    return folder / name


def failed_rules(folder, *options):
    validator = [Path(sys.executable).parent / "focus-validator", "--validate-version", "1.2", "--block-download"]
    said = run(*validator, "--data-file", "focus.csv", *options, cwd=folder)
    assert int(re.search(r"Pass: (\d+)", said)[1]) > 100
    # A rule that only gathers others fails with them.
    return set(re.findall(r"(\S+): FAIL(?!.*(?:failed child rules|Upstream dependency))", said))


def test_the_focus_validator_fails_only_the_rules_that_the_docs_list(varied):
    export(varied, "focus.csv", "focus")
    (varied / "focus_validator").symlink_to(Path(find_spec("focus_validator").origin).parent)
    criteria = ",".join(f"{feature}_SUPPORTED" for feature in FEATURES.split())
    failed = failed_rules(varied) | failed_rules(varied, "--applicability-criteria", criteria)
    assert failed == set(re.findall(r"`(\w+-[CD]-\d+-\w)`", (REPOSITORY / "docs/reconciliation.md").read_text()))


def test_hledger_accepts_the_journal_and_its_revenue_is_the_bills(varied):
    hledger = ["hledger", "-f", export(varied, "all.journal", "journal")]
    options = {"cwd": varied, "env": {"LANG": "C.UTF-8", "PATH": "/usr/local/bin:/usr/bin"}}
    run(*hledger, "check", "--strict", **options)

    def balance(*query):
        text = run(*hledger, "balance", "--output-format=csv", *query, **options)
        return Decimal(list(csv.reader(text.splitlines()))[-1][1].split()[0])

    for month in ["2023-03", "2023-04", "2023-05"]:
        assert balance("revenues", "--period", month) == -total(rows_under(varied / "bills/flow" / month), "payable")
    # 64.00 for the plan, 0.80 for the disk and 3.77 that came late, less 20.00 in cash and a voucher of 4.00.
    assert balance("assets:credit:acme") == Decimal("44.57")


def test_duckdb_reads_equal_totals_from_decimal_columns(varied):
    for bill in ["flow", "detail"]:
        table = duckdb.read_parquet(str(export(varied, f"{bill}.parquet", "parquet", "--bill", bill)))
        published = rows_under(varied / "bills" / bill)
        found = table.aggregate(", ".join(["count(*)", *(f"sum({name})" for name in AMOUNTS)])).fetchone()
        assert found == (len(published), *(total(published, name) for name in AMOUNTS))
        assert str(table.select("payable").types[0]) == "DECIMAL(38,2)"
    first = duckdb.sql(f"SELECT epoch(start) FROM '{varied}/flow.parquet' WHERE resource_id = '0042'").fetchone()
    assert first == (datetime.fromisoformat("2023-03-20T07:00:00+08:00").timestamp(),)


def test_openpyxl_reads_equal_totals_with_real_numbers_and_dates(varied):
    book = openpyxl.load_workbook(export(varied, "bill.xlsx", "xlsx", "--sheet-rows", "11"))
    assert book.sheetnames == ["Summary", "Detail", "Flow", "Flow 2"]
    published = rows_under(varied / "bills/flow")
    for names in [["Summary"], ["Detail"], ["Flow", "Flow 2"]]:
        pages = [list(book[name].values) for name in names]
        rows = [dict(zip(page[0], row, strict=True)) for page in pages for row in page[1:]]
        assert all(book[name].freeze_panes == "A2" for name in names)
        for name in AMOUNTS:
            assert not any(isinstance(row[name], str) for row in rows)
            assert sum(Decimal(repr(row[name])) for row in rows) == total(published, name)
    assert (rows[0]["account_id"], rows[0]["resource_id"], rows[0]["start"]) == (
        "007",
        "0042",
        datetime(2023, 3, 20, 7),
    )
    assert (book["Flow"]["G3"].value, book["Flow"]["G3"].data_type) == ("=1+1", "s")
