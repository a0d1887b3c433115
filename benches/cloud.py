"""A made-up cloud with months of history, and the late records that it may be sent."""

from datetime import datetime, timedelta
from pathlib import Path

import duckdb

HOUR = timedelta(hours=1)
BEGIN = datetime.fromisoformat("2023-01-01 00:00:00")
# The hour that the timed run settles, and one five months before it.
LAST_HOUR = datetime.fromisoformat("2023-07-02 12:00:00")
LATE_HOUR = datetime.fromisoformat("2023-02-02 12:00:00")

CONFIG = """currency: USD
products:
  vm: {per_hour: 0.1237}
  gpu:
    per_hour: {tiers: [{up_to: 96, price: 0.42}, {up_to: 360, price: 0.21}, {price: 0.14}]}
  traffic:
    unit: GB
    per_unit: {tiers: [{up_to: 1000, price: 0.12}, {price: 0.08}]}
"""
EVENTS = "time,account_id,action,resource_id,product,quantity,amount\n"

LATE_RECORDS = {
    "a flat product": f"account_id,resource_id,product,start,end\na0,job,vm,{LATE_HOUR},{LATE_HOUR + HOUR}\n",
    # It moves the rest of the account's month through the tiers.
    "a tiered volume": f"time,account_id,resource_id,product,quantity\n{LATE_HOUR + HOUR / 2},a0,s0,traffic,100\n",
    # It starts the server's tiers again, and changes every hour since.
    "a tiered running time": f"{EVENTS}{LATE_HOUR},a0,change,s9,gpu,2,\n",
}


def write_history(folder: Path, accounts: int) -> None:
    """Each account is funded, and runs eight flat and two tiered servers. Two report their traffic every hour."""
    (folder / "usage").mkdir(parents=True)
    funded = "".join(f"  a{account}: {{credit_limit: 0}}\n" for account in range(accounts))
    (folder / "config.yaml").write_text(f"{CONFIG}accounts:\n{funded}")
    rows = [EVENTS]
    for account in range(accounts):
        rows.append(f"{BEGIN},a{account},top-up,,,,1000000\n")
        rows += [f"{BEGIN},a{account},create,s{server},{'vm' if server < 8 else 'gpu'},1,\n" for server in range(10)]
    (folder / "usage/events.csv").write_text("".join(rows))
    write_traffic(folder / "usage/history.csv", accounts, BEGIN, (LAST_HOUR - BEGIN) // HOUR)


def write_traffic(file: Path, accounts: int, start: datetime, hours: int) -> None:
    duckdb.sql(f"""COPY (
        SELECT TIMESTAMP '{start}' + to_hours(hour) AS time, 'a' || account AS account_id, 's' || server AS resource_id,
               'traffic' AS product, (1 + hash(account, hour, server) % 500) / 100 AS quantity
        FROM range({hours}) AS hours(hour), range({accounts}) AS accounts(account), range(2) AS servers(server)
        ORDER BY hour) TO '{file}'""")
