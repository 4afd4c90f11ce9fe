"""Loads from Python, and what other readers make of their files."""

import datetime
import io
import json
import zipfile
from decimal import Decimal

import duckdb
import polars
import pyarrow
import pyarrow.parquet
import pytest
import slicesort


def test_a_delivery_gives_the_same_rows_as_a_file_and_as_a_table(folder):
    with zipfile.ZipFile("d.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        with archive.open("a.xml", "w", force_zip64=True) as member:
            member.write(b"<e><n> 1.5 </n></e><e><n>-</n><t>R&D</t></e>")
        archive.writestr("b.xml", "<e>")
    options = {"concatenated": True, "lenient": True, "types": "loose", "null": ["-"]}
    options |= {"on_error": "skip", "rejects": folder / "bad.jsonl", "quiet": True}
    report = slicesort.export("d.zip", "out.parquet", report="run.json", **options)
    assert (report.rows, report.files) == (2, (slicesort.FileReport("out.parquet", 2),))
    assert [(one.name, one.rejected) for one in report.inputs] == [
        ("d.zip/a.xml", 0),
        ("d.zip/b.xml", 1),
    ]
    assert json.loads((folder / "run.json").read_text())["rows"] == 2
    rows = [{"n": Decimal("1.5"), "t": None}, {"n": None, "t": "R&D"}]
    assert pyarrow.parquet.read_table("out.parquet").to_pylist() == rows
    with open("d.zip", "rb") as file:
        assert pyarrow.table(slicesort.read_xml(file, **options)).to_pylist() == rows


def test_deliveries_of_three_years_are_one_table_in_duckdb():
    years = [
        b"<r><x><n>1</n><on>2024-01-05</on><to><a>p</a></to><t>a</t></x></r>",
        b"<r><x><n>2.25</n><on>2025-01-05T10:00:00</on><to><b>q</b></to><new>true</new></x></r>",
        b"<r><x><n>3</n><new>maybe</new><t>b</t><t>c</t></x></r>",
    ]
    for year, xml in enumerate(years):
        assert not year or slicesort.schema(xml, extend="s.json", check=True).schema_changes
        report = slicesort.schema(xml, "s.json", extend="s.json" if year else None)
        assert bool(report.schema_changes) == (year > 0)
        slicesort.export(xml, f"{year}.parquet", schema="s.json")
    query = """SELECT n, "on", "to", new, new_2, t, t_2
        FROM read_parquet('*.parquet', union_by_name = true)"""
    days = [datetime.datetime(2024, 1, 5), datetime.datetime(2025, 1, 5, 10)]
    assert duckdb.sql(query).fetchall() == [
        (1, days[0], {"a": "p", "b": None}, None, None, "a", None),
        (Decimal("2.25"), days[1], {"a": None, "b": "q"}, True, None, None, None),
        (3, None, None, None, "maybe", "b", ["b", "c"]),
    ]


def test_other_readers_take_partitions():
    xml = b"<r><x><n>1</n><k>a/b c</k></x><x><n>2</n></x><x><n>3</n><k>z</k></x></r>"
    slicesort.export(xml, "out", partition_by="k")
    rows = [(1, "a/b c"), (2, None), (3, "z")]
    assert sorted(polars.read_parquet("out").rows()) == rows
    table = pyarrow.parquet.read_table("out", partitioning="hive")
    assert sorted(zip(table["n"].to_pylist(), table["k"].to_pylist(), strict=True)) == rows
    assert duckdb.sql("SELECT n, k FROM 'out/*/*.parquet' ORDER BY n").fetchall() == rows


@pytest.mark.parametrize("names", [3, 400])
def test_other_readers_take_sorted_and_wide_files(names):
    row = "<x><a><c{0}>1.50</c{0}><l>p</l><l>q</l></a><id>{1}</id></x>".format
    xml = f"<r>{''.join(row(n % names, n * 7 % 2000) for n in range(2000))}</r>".encode()
    options = {"by": "x => id number desc", "quiet": True}
    slicesort.export(xml, "out.parquet", row_group_size="8KiB", **options)
    expected = pyarrow.table(slicesort.read_xml(xml, **options)).to_pylist()
    assert pyarrow.parquet.read_table("out.parquet").to_pylist() == expected
    assert polars.read_parquet("out.parquet").to_dicts() == expected
    assert duckdb.sql("FROM 'out.parquet'").to_arrow_table().to_pylist() == expected
    by_id = polars.scan_parquet("out.parquet").sort("id").select("id").collect()
    assert by_id["id"].to_list() == list(range(2000))
    declared = pyarrow.parquet.read_metadata("out.parquet").row_group(1).sorting_columns
    assert [(one.column_index, one.descending) for one in declared] == [(4, True)] * (names == 3)


def test_changed_rows_bring_a_table_up_to_date():
    old = b"<r><c id='1'>a</c><c id='2'>b</c><c id='3'>c</c></r>"
    new = b"<r><c id='4'>d</c><c id='3'>z</c><c id='1'>a</c></r>"
    slicesort.export(old, "old.parquet")
    report = slicesort.diff(old, new, "changes.parquet", rows="c", by="c => @id")
    assert report.changes == slicesort.Changes(inserts=1, deletes=1, updates=1, moves=0)
    script = """
        CREATE TABLE t AS FROM 'old.parquet';
        MERGE INTO t USING 'changes.parquet' AS c ON t._id = c._id
            WHEN MATCHED AND c._op = 'delete' THEN DELETE
            WHEN MATCHED THEN UPDATE SET _VALUE = c._VALUE
            WHEN NOT MATCHED THEN INSERT VALUES (c._id, c._VALUE);
        FROM t ORDER BY _id
    """
    assert duckdb.connect().execute(script).fetchall() == [(1, "a"), (3, "z"), (4, "d")]
    with pytest.raises(slicesort.UsageError, match="needs a rule"):
        slicesort.diff(old, new, io.BytesIO(), rows="c")
