from concurrent.futures import ThreadPoolExecutor

import pytest

from benchmarks.rows import COLUMNS, OWN, Allowance, Memory, Row, Skipped

page = pytest.importorskip("benchmarks.page", reason="the page is locked by fcntl")
BLANK = "Prose.\n\n" + "".join(f"<!-- table: {name} -->\n<!-- end -->\n\n| `a` | prose |\n" for name in COLUMNS)


def test_the_manual_has_every_table():
    assert sorted(name for name, _ in page.TABLE.findall(page.PAGE.read_text())) == sorted(COLUMNS)


def test_each_row_goes_to_its_table_and_fits_its_columns():
    rows = [
        Row("x | y", 1, 2),
        Row("y", 1, 2, table=OWN),
        Allowance("z", 1, 60),
        Memory("w", 2, 1),
        Skipped("v", "why"),
    ]
    tables = dict(page.TABLE.findall(page.replaced(BLANK, "a", rows)))
    for row in rows:
        assert tables[row.table].strip().splitlines() == [*page.header(row.table), page.line("a", row)]
        assert page.line("a", row).replace(r"\|", "").count("|") == len(COLUMNS[row.table]) + 2


def test_a_family_replaces_all_its_rows_and_nothing_else():
    others = page.replaced(BLANK, "ab", [Row("kept", 1, 2)])
    both = page.replaced(others, "a", [Row("old", 1, 2), Memory("old", 2, 1)])
    new = page.replaced(both, "a", [Row("new", 1, 2)])
    assert "old" not in new and new.index("new") < new.index("kept")
    assert page.replaced(new, "a", []) == others
    with pytest.raises(ValueError, match="no table for peers"):
        page.replaced("Prose.", "a", [Row("lost", 1, 2)])


def test_families_that_write_at_once_lose_no_rows(tmp_path):
    (path := tmp_path / "page.md").write_text(BLANK)
    with ThreadPoolExecutor(8) as pool:
        list(pool.map(lambda k: page.write(f"family{k}", [Row("case", 1, 2)], path), range(64)))
    assert path.read_text().count("| case |") == 64
