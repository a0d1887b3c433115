"""Made-up usage of a given size. The same scale always gives the same rows."""

from dataclasses import dataclass, replace
from pathlib import Path

import duckdb

# Price per hour, and percent off.
CATALOG = {"general": ("0.0464", 0), "compute": ("0.1785", 0), "memory": ("0.5040", 0), "gpu": ("3.06125", 20)}


@dataclass(frozen=True)
class Workload:
    rows: str
    now: str
    is_sampled: bool = False
    csv_options: str = ""

    def select(self, columns: str, order: str = "") -> "Workload":
        return replace(self, rows=f"SELECT {columns} FROM ({self.rows}) {order}")

    def write(self, folder: Path) -> None:
        (folder / "usage").mkdir(parents=True)
        duckdb.sql(f"COPY ({self.rows}) TO '{folder}/usage/usage.csv' (HEADER {self.csv_options})")
        lines = ["currency: USD", "products:"]
        lines += [f"  {name}: {{service: Compute, per_hour: {price}}}" for name, (price, _) in CATALOG.items()]
        lines += ["discounts:"]
        lines += [f"  - {{product: {name}, percent: {percent}}}" for name, (_, percent) in CATALOG.items() if percent]
        (folder / "config.yaml").write_text("\n".join(lines) + "\n")


def cut_by_time(folder: Path, count: int) -> None:
    """Replaces the usage file by `count` that follow one another."""
    whole = folder / "usage/usage.csv"
    with whole.open("rb") as rows:
        header, size = rows.readline(), whole.stat().st_size // count
        for index in range(count):
            (folder / f"usage/{index:03}.csv").write_bytes(header + rows.read(size) + rows.readline())
    whole.unlink()


def draw(name: str, bound: int) -> str:
    return f"(hash('{name}', id) % {bound})::BIGINT"


def clock(seconds: str) -> str:
    return f"TIMESTAMP '2024-06-01' + INTERVAL ({seconds}) SECOND"


def fleet(count: int) -> str:
    return f"""
        SELECT id, printf('tenant%04d', {draw("tenant", 5000)}) AS account_id, md5('r' || id) AS resource_id,
               {list(CATALOG)}[1 + {draw("product", len(CATALOG))}] AS product,
               1 + {draw("size", 4)} AS size, {draw("resized", 10)} = 0 AS is_resized
        FROM range({count}) AS ids(id)"""


def intervals(count: int, born: str, gone: str, now: str) -> Workload:
    """A tenth of the resources double in size half way through their lives."""
    rows = f"""
        WITH life AS (SELECT *, {born} AS born, {gone} AS gone, (born + gone) // 2 AS middle FROM ({fleet(count)})),
        part AS (SELECT *, size AS quantity, born AS a, if(is_resized, middle, gone) AS b FROM life
                 UNION ALL SELECT *, 2 * size, middle, gone FROM life WHERE is_resized)
        SELECT account_id, resource_id, product, quantity, {clock("a")} AS start, {clock("b")} AS "end"
        FROM part ORDER BY a, id"""
    return Workload(rows, now)


def backfill(scale: float) -> Workload:
    born, gone = draw("born", 25 * 86400), f"born + 120 + {draw('life', 96 * 3600)}"
    return intervals(int(100_000 * scale), born, gone, "2024-07-02 00:00:00")


def hour(scale: float) -> Workload:
    born = f"if({draw('new', 20)} = 0, {draw('born', 3000)}, 0)"
    return intervals(int(1_000_000 * scale), born, "3600", "2024-06-01 02:00:00")


def samples(scale: float, seconds: int = 3600) -> Workload:
    rows = f"""
        SELECT {clock("tick")} AS time, account_id, resource_id, product,
               if(is_resized AND tick > {draw("when", 3600)}, 2 * size, size) AS quantity
        FROM range({seconds}) AS ticks(tick), ({fleet(int(3000 * scale))}) ORDER BY tick, id"""
    return Workload(rows, "2024-06-01 02:00:00", is_sampled=True)


def running(count: int, now: str) -> Workload:
    rows = f"""SELECT account_id, resource_id, product, size AS quantity, {clock("0")} AS start, NULL AS "end"
               FROM ({fleet(count)})"""
    return Workload(rows, now)


def fund(folder: Path, percent_short: int) -> None:
    """Gives every account a limit and a top-up. `percent_short` of them, in steps of ten, run into arrears."""
    accounts = [f"tenant{number:04}" for number in range(5000)]
    with (folder / "config.yaml").open("a") as config:
        config.writelines(["accounts:\n", *(f"  {name}: {{credit_limit: 0, alert_below: 5}}\n" for name in accounts)])
    amounts = {name: 10 if number % 10 * 10 < percent_short else 9000 for number, name in enumerate(accounts)}
    rows = [f"2024-06-01 00:00:00,{name},top-up,{amount}\n" for name, amount in amounts.items()]
    (folder / "usage/top-ups.csv").write_text("".join(["time,account_id,action,amount\n", *rows]))


def price_in_tiers(folder: Path) -> None:
    """Every product keeps its price for 96 hours, and then gets cheaper twice."""
    config = (folder / "config.yaml").read_text()
    for price, _ in CATALOG.values():
        tiers = f"[{{up_to: 96, price: {price}}}, {{up_to: 360, price: 0.03}}, {{price: 0.02}}]"
        config = config.replace(f"per_hour: {price}", f"per_hour: {{tiers: {tiers}}}")
    (folder / "config.yaml").write_text(config)


STANDARD = {"backfill": backfill, "hour": hour, "samples": samples}


def awkward_forms(plain: Workload) -> dict[str, Workload]:
    when = "time" if plain.is_sampled else 'start, "end"'
    forms = {
        "quoted": replace(plain, csv_options=", FORCE_QUOTE *"),
        "other column order": plain.select(f"quantity, resource_id, {when}, product, account_id"),
        "one account": plain.select("* REPLACE ('tenant0000' AS account_id)"),
    }
    if plain.is_sampled:
        forms["shuffled"] = plain.select("*", "ORDER BY hash(time, resource_id)")
    return forms
