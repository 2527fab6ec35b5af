"""Writing rows into the tables of the manual's page."""

import fcntl
import re
from collections.abc import Iterable, Sequence
from pathlib import Path

from benchmarks.rows import COLUMNS, AnyRow

PAGE = Path(__file__).parents[1] / "docs" / "benchmarks.md"
TABLE = re.compile(r"<!-- table: (\w+) -->\n(.*?)<!-- end -->", re.DOTALL)


def _joined(cells: Iterable[str]) -> str:
    return "| " + " | ".join(" ".join(cell.split()).replace("|", r"\|") for cell in cells) + " |"


def header(table: str) -> list[str]:
    return [_joined(["Family", *COLUMNS[table]]), "|---" * (1 + len(COLUMNS[table])) + "|"]


def line(family: str, row: AnyRow) -> str:
    return _joined([f"`{family}`", *row.cells()])


def _family(text: str) -> str:
    return text.split("`")[1]


def replaced(text: str, family: str, rows: Sequence[AnyRow]) -> str:
    """The page with these rows in place of all that the family had. A table without rows is left out."""
    if missing := {row.table for row in rows} - {name for name, _ in TABLE.findall(text)}:
        raise ValueError(f"the page has no table for {', '.join(sorted(missing))}")

    def table(found: re.Match[str]) -> str:
        name, body = found.groups()
        lines = [old for old in body.splitlines() if old.startswith("| `") and _family(old) != family]
        lines = sorted(lines + [line(family, row) for row in rows if row.table == name], key=_family)
        return "\n".join(
            [f"<!-- table: {name} -->", *(["", *header(name), *lines, ""] if lines else []), "<!-- end -->"]
        )

    return TABLE.sub(table, text)


def write(family: str, rows: Sequence[AnyRow], path: Path = PAGE) -> None:
    with path.open("r+", encoding="utf-8") as file:
        fcntl.flock(file, fcntl.LOCK_EX)  # another family may finish at the same time
        text = replaced(file.read(), family, rows)
        file.seek(0)
        file.write(text)
        file.truncate()
