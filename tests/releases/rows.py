"""The rows of usage files, and their text."""

import csv
import io
from dataclasses import dataclass
from enum import Enum

from timeline import Timeline


class Shape(Enum):
    INTERVALS = "intervals"
    EVENTS = "events"
    SAMPLES = "samples"
    VOLUMES = "volumes"


@dataclass(frozen=True)
class Row:
    shape: Shape
    time: int
    account_id: str
    resource_id: str = ""
    product: str = ""
    quantity: str = ""
    end: int | None = None
    action: str = ""
    months: str = ""
    times: str = ""
    expiry_day: str = ""
    amount: str = ""
    expires: int | None = None
    record_id: str = ""
    resource_name: str = ""
    region: str = ""
    project: str = ""
    tags: str = ""


COMMON_COLUMNS = [
    "account_id",
    "resource_id",
    "product",
    "quantity",
    "record_id",
    "resource_name",
    "region",
    "project",
    "tags",
]
COLUMNS = {
    Shape.INTERVALS: ["start", "end", *COMMON_COLUMNS],
    Shape.EVENTS: ["time", "action", *COMMON_COLUMNS, "months", "times", "expiry_day", "amount", "expires"],
    Shape.SAMPLES: ["time", *COMMON_COLUMNS],
    Shape.VOLUMES: ["time", *COMMON_COLUMNS],
}


def cell(row: Row, column: str, timeline: Timeline) -> str:
    value: str | int | None = row.time if column == "start" else getattr(row, column)
    if isinstance(value, int):
        return timeline.text(value)
    return value or ""


def usage_files(stem: str, rows: list[Row], timeline: Timeline) -> dict[str, str]:
    """The text of one file for each shape among the rows, by its name."""
    files = {}
    for shape, columns in COLUMNS.items():
        rows_of_shape = [row for row in rows if row.shape is shape]
        if rows_of_shape:
            text = io.StringIO()
            writer = csv.writer(text, lineterminator="\n")
            writer.writerow(columns)
            for row in rows_of_shape:
                writer.writerow(cell(row, column, timeline) for column in columns)
            files[f"{stem}-{shape.value}.csv"] = text.getvalue()
    return files
