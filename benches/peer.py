"""The same bills from DuckDB. It does not validate, sort or keep state."""

from pathlib import Path

import duckdb

from workloads import CATALOG

# Local times are handled as if they were UTC, which saves every zone look-up.
MACROS = """
    CREATE MACRO second_of(moment) AS epoch_us(moment) // 1000000;
    CREATE MACRO shown(second, form) AS strftime(make_timestamp(second * 1000000), form);
    CREATE MACRO amount(units) AS CAST(units AS DECIMAL(18, 0)) * 0.00000001;
    CREATE MACRO in_cents(units) AS CAST(units // 1000000 AS DECIMAL(18, 0)) * 0.01;"""

INTERVALS = """SELECT * EXCLUDE (start, "end"), second_of(start) AS since, second_of("end") AS until FROM usage"""

# Lists find the unbroken runs faster than a window function does.
SAMPLES = """
    SELECT * EXCLUDE (ticks),
           unnest([tick FOR tick, at_ IN ticks IF ticks[at_ - 1] IS DISTINCT FROM tick - 1]) AS since,
           unnest([tick + 1 FOR tick, at_ IN ticks IF ticks[at_ + 1] IS DISTINCT FROM tick + 1]) AS until
    FROM (SELECT * EXCLUDE (time), list_sort(list(second_of(time))) AS ticks FROM usage GROUP BY ALL)"""

# Amounts are whole hundred-millionths, because DuckDB divides decimals in floating point.
LINES = """
    WITH cut AS (SELECT *, unnest(range(since - since % 3600, until, 3600)) AS hour FROM span)
    SELECT *, shown(hour, '%Y-%m') AS billing_month, 'Compute' AS service, 'pay-per-use' AS billing_mode,
           greatest(since, hour) AS first, least(until, hour + 3600) - first AS seconds,
           (2 * price_units * quantity * seconds + 3600) // 7200 AS listed,
           (2 * listed * percent + 100) // 200 AS reduced, (listed - reduced) % 1000000 AS dropped
    FROM cut"""

FLOW = """
    SELECT billing_month, account_id, service, product, billing_mode, 'usage' AS charge_type, resource_id,
           NULL AS resource_name, shown(first, '%Y-%m-%dT%H:%M:%S+08:00') AS start,
           shown(first + seconds, '%Y-%m-%dT%H:%M:%S+08:00') AS "end", seconds, quantity, unit_price,
           'USD/hour' AS price_unit, amount(listed) AS list_price, amount(reduced) AS discount,
           amount(dropped) AS round_off, in_cents(listed - reduced) AS payable, 'USD' AS currency
    FROM line"""

DETAIL = """
    SELECT billing_month, account_id, service, product, billing_mode, resource_id, NULL AS resource_name,
           product AS spec, 'duration' AS usage_type, unit_price, 'USD/hour' AS price_unit,
           round(sum(quantity * seconds) / 3600, 8) AS usage, 'hour' AS usage_unit,
           amount(sum(listed)) AS list_price, amount(sum(reduced)) AS discount, amount(sum(dropped)) AS round_off,
           in_cents(sum(listed - reduced - dropped)) AS payable, 'USD' AS currency
    FROM line GROUP BY ALL"""


def settle(usage: Path, is_sampled: bool, bills: Path) -> None:
    (bills / "detail").mkdir(parents=True)
    with duckdb.connect() as database:
        database.execute(f"SET preserve_insertion_order = false; SET enable_progress_bar = false; {MACROS}")
        database.execute("CREATE TABLE price (product TEXT, unit_price TEXT, percent INT, price_units BIGINT)")
        database.executemany(
            "INSERT INTO price VALUES ($1, $2, $3, $2::DECIMAL(18, 8) * 100000000)",
            [(name, price, percent) for name, (price, percent) in CATALOG.items()],
        )
        database.execute(f"""
            CREATE VIEW usage AS FROM '{usage}';
            CREATE TABLE span AS FROM ({SAMPLES if is_sampled else INTERVALS}) NATURAL JOIN price;
            CREATE VIEW line AS {LINES};
            COPY ({FLOW}) TO '{bills}/flow' (FORMAT csv, PER_THREAD_OUTPUT);
            COPY ({DETAIL}) TO '{bills}/detail/month.csv';""")


def totals(bills: Path) -> list[object]:
    """The row count and the four sums, of the flow bill and of the detailed one."""
    query = """SELECT count(*), sum(COLUMNS('^(list_price|discount|round_off|payable)$')::DECIMAL(30, 8))
               FROM read_csv(?, all_varchar = true)"""
    return [duckdb.execute(query, [f"{bills}/{bill}/**/*.csv"]).fetchall() for bill in ("flow", "detail")]


def spoil(flow: str, theirs: Path) -> None:
    """Writes the flow bill again in one file, with a line in a thousand dropped and as many a cent dearer."""
    duckdb.sql(f"""
        COPY (SELECT * EXCLUDE (luck) REPLACE (payable::DECIMAL(18, 2) + if(luck = 1, 0.01, 0) AS payable)
              FROM (SELECT *, hash(resource_id, start) % 1000 AS luck FROM read_csv('{flow}', all_varchar = true))
              WHERE luck > 0) TO '{theirs}'""")


def reconcile(flow: str, theirs: Path, out: Path) -> None:
    """A plain full join, line by line. It nets nothing, and names no cause."""
    options = "all_varchar = true, types = {'payable': 'DECIMAL(18, 2)'}"
    with duckdb.connect() as database:
        database.execute(f"""
            SET preserve_insertion_order = false; SET enable_progress_bar = false;
            COPY (SELECT account_id, resource_id, product, start,
                         coalesce(ours.payable, 0) - coalesce(theirs.payable, 0) AS difference
                  FROM read_csv('{theirs}', {options}) AS theirs
                  FULL JOIN read_csv('{flow}', {options}) AS ours USING (account_id, resource_id, product, start)
                  WHERE difference <> 0 ORDER BY abs(difference) DESC) TO '{out}'""")


def net_difference(file: Path) -> list[tuple[object, ...]]:
    query = "SELECT sum(difference::DECIMAL(30, 8)) FROM read_csv(?, all_varchar = true)"
    return duckdb.execute(query, [str(file)]).fetchall()
