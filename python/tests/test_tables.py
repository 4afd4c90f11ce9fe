"""Tables in and out of the data frame libraries."""

import io
import random

import duckdb
import pandas
import polars
import pyarrow
import pytest
import slicesort

XML = b"<r><a id='2'><t>y</t><t>x</t></a><a id='1'><t>z</t></a></r>"
STAFF = {"id": [100, 20, 1, 3], "boss": [3, 1, None, 1], "name": ["d", "c", "a", "b"]}
QUERY = "SELECT id FROM staff ORDER BY HIERARCHY(id, boss), name"

READERS = {
    "pyarrow": lambda table: pyarrow.table(table).to_pydict(),
    "polars": lambda table: polars.DataFrame(table).to_dict(as_series=False),
    "pandas": lambda table: pyarrow.table(pandas.DataFrame.from_arrow(table)).to_pydict(),
    "duckdb": lambda table: pyarrow.table(duckdb.sql("FROM 'table'")).to_pydict(),
}
FRAMES = {
    "pyarrow": pyarrow.table,
    "pyarrow's reader": lambda columns: pyarrow.table(columns).to_reader(1),
    "polars": polars.DataFrame,
    "pandas": pandas.DataFrame,
    "duckdb": lambda columns: duckdb.from_arrow(pyarrow.table(columns)),
    "slicesort": lambda columns: slicesort.sql("SELECT * FROM t", t=pyarrow.table(columns)),
}


def column(table, name="id"):
    return pyarrow.table(table)[name].to_pylist()


@pytest.mark.parametrize("read", READERS.values(), ids=READERS)
def test_each_library_reads_a_table_again_and_again(read):
    table = slicesort.read_xml(XML, by=["a => @id", "t => ."])
    for one in (table, table, table.collect()):
        assert read(one) == {"_id": [1, 2], "t": [["z"], ["x", "y"]]}


@pytest.mark.parametrize("read", READERS.values(), ids=READERS)
@pytest.mark.parametrize("frame", FRAMES.values(), ids=FRAMES)
def test_from_each_library_to_each(frame, read):
    staff = frame(STAFF)
    table = slicesort.sql(QUERY, staff=staff)
    # A DuckDB connection runs one query at a time, so it cannot feed itself.
    if frame is FRAMES["duckdb"] and read is READERS["duckdb"]:
        table = table.collect()
    assert read(table) == {"id": [1, 3, 100, 20]}


@pytest.mark.parametrize("read", READERS.values(), ids=READERS)
def test_an_input_may_need_the_gil_while_any_reader_waits(read):
    schema = pyarrow.table(STAFF).schema
    batches = (batch for batch in pyarrow.table(STAFF).to_batches(1))
    staff = pyarrow.RecordBatchReader.from_batches(schema, batches)
    assert read(slicesort.sql(QUERY, staff=staff)) == {"id": [1, 3, 100, 20]}
    assert read(slicesort.xml_slice(io.BytesIO(XML), 1))["parid"] in ([0, 0], [1, 1])


def test_nothing_is_read_before_it_is_asked_for():
    made = []

    def endless():
        while True:
            made.append(1)
            yield pyarrow.record_batch({"n": range(10_000)})

    reader = pyarrow.RecordBatchReader.from_batches(pyarrow.schema({"n": "int64"}), endless())
    table = slicesort.sql("SELECT n + 1 AS n FROM t", t=reader)
    batches = pyarrow.RecordBatchReader.from_stream(table)
    assert made == []
    assert batches.read_next_batch()["n"][0].as_py() == 1
    batches.close()
    assert len(made) < 20


def test_buffers_pass_through_without_a_copy():
    given = pyarrow.table({"n": range(1000)})
    taken = pyarrow.table(slicesort.sql("SELECT * FROM t", t=given))
    assert taken["n"].chunk(0).buffers()[1].address == given["n"].chunk(0).buffers()[1].address


def test_a_frame_larger_than_the_memory_limit():
    ids = random.Random(2).sample(range(400_000), 400_000)
    frame = polars.DataFrame(
        {"id": ids, "parid": [n - 1 if n else None for n in ids], "pad": "x" * 200}
    )
    frame = frame.with_columns(pad=polars.col("pad") + polars.col("id").cast(str)).rechunk()
    for order in ("HIERARCHY", "id"):
        table = slicesort.sql(f"SELECT * FROM t ORDER BY {order}", t=frame, memory="64MiB")
        assert polars.DataFrame(table).equals(frame.sort("id"))


def test_a_filter_keeps_the_order_of_a_table(large):
    rows = slicesort.read_xml(large[0], by="@id number desc", memory="32MiB")
    table = slicesort.sql("SELECT _id * 2 AS id FROM t WHERE _id % 2 = 0", t=rows, threads=4)
    assert column(table) == list(range(99_996, -1, -4))


@pytest.mark.parametrize("name", ["pyarrow", "polars", "pandas", "duckdb", "slicesort"])
def test_a_table_is_joined_with_itself(name):
    query = "SELECT a.id FROM t a JOIN t b ON a.boss = b.id ORDER BY a.id"
    assert column(slicesort.sql(query, t=FRAMES[name](STAFF))) == [3, 20, 100]


def test_large_relations_of_one_duckdb_connection_are_joined():
    evens = duckdb.sql("SELECT 2 * range AS n, 'even ' || range AS word FROM range(600000)")
    thirds = duckdb.sql("SELECT 3 * range AS n FROM range(400000)")
    query = "SELECT count(word) AS id FROM a JOIN b USING (n)"
    assert column(slicesort.sql(query, a=evens, b=thirds)) == [200_000]
    query = "SELECT count(*) AS id FROM (SELECT n FROM a UNION ALL SELECT n FROM b)"
    assert column(slicesort.sql(query, a=evens, b=thirds)) == [1_000_000]


def test_a_pandas_index_stays_with_its_rows_even_as_a_range():
    frame = pandas.DataFrame({"pay": [3, 1, 2]}, index=pandas.RangeIndex(10, 13, name="id"))
    ordered = pandas.DataFrame.from_arrow(slicesort.sql("SELECT * FROM t ORDER BY pay", t=frame))
    assert ordered.to_dict("list") == {"pay": [1, 2, 3], "id": [11, 12, 10]}
    assert list(ordered.index) == [0, 1, 2]


def inner(n):
    return None if n % 4 == 3 else {"z": None if n % 5 == 0 else {"q": n, "none": None}}


INNER = pyarrow.struct({"z": pyarrow.struct({"q": "int64", "none": pyarrow.null()})})
NESTED = {
    "struct": pyarrow.array([inner(n) for n in range(9)], INNER),
    "list": pyarrow.array([[inner(n)] * (n % 3) for n in range(9)], pyarrow.list_(INNER)),
    "fixed list": pyarrow.array(
        [None if n == 5 else [inner(n), inner(n + 1)] for n in range(9)], pyarrow.list_(INNER, 2)
    ),
    "map": pyarrow.array([{"k": inner(n)} for n in range(9)], pyarrow.map_("string", INNER)),
    "list of a slice": pyarrow.ListArray.from_arrays(
        list(range(10)), pyarrow.array([inner(n) for n in range(12)], INNER)[3:]
    ),
}


@pytest.mark.parametrize("values", NESTED.values(), ids=NESTED)
@pytest.mark.parametrize("start", [0, 1, 4])
def test_slices_of_nested_columns(values, start):
    table = pyarrow.table({"id": values}).slice(start, 3)
    assert column(slicesort.sql("SELECT * FROM t", t=table)) == table["id"].to_pylist()


def test_polars_columns_of_nothing_but_nulls():
    columns = {"id": [1, 2], "parid": [None] * 2, "l": [[None], []], "s": [{"n": None}] * 2}
    table = slicesort.sql("SELECT * FROM t ORDER BY HIERARCHY", t=polars.DataFrame(columns))
    assert pyarrow.table(table).to_pydict() == columns


def test_near_misses_of_a_table():
    with pytest.raises(TypeError, match="LazyFrame.*collect"):
        slicesort.sql("SELECT * FROM t", t=polars.LazyFrame(STAFF))
    with pytest.raises(slicesort.UsageError, match="table t.*one column"):
        slicesort.sql("SELECT * FROM t", t=polars.Series([1]))


def test_a_reader_is_never_taken_for_empty_the_second_time():
    table = slicesort.sql("SELECT * FROM t", t=FRAMES["pyarrow's reader"](STAFF))
    assert column(table) == STAFF["id"]
    with pytest.raises(slicesort.QueryError, match="only once"):
        table.collect()


def test_an_input_that_fails_fails_the_query():
    def batches():
        yield pyarrow.record_batch({"n": [1]})
        raise RuntimeError("the source is down")

    reader = pyarrow.RecordBatchReader.from_batches(pyarrow.schema({"n": "int64"}), batches())
    with pytest.raises(slicesort.QueryError, match="table t.*the source is down"):
        slicesort.sql("SELECT * FROM t", t=reader).collect()


def test_tables_may_have_any_name():
    one = pyarrow.table({"id": [1]})
    query = 'SELECT * FROM memory UNION ALL SELECT * FROM Upper UNION ALL SELECT * FROM "a.b c"'
    assert column(slicesort.sql(query, {"a.b c": one}, memory=one, Upper=one)) == [1, 1, 1]
    with pytest.raises(TypeError, match="'t' is a list"):
        slicesort.sql("SELECT * FROM t", t=[1])


def test_statements_before_the_last_and_commands_run_at_once(folder):
    staff = pyarrow.table(STAFF)
    copied = slicesort.sql(f"COPY ({QUERY}) TO 'out.csv'", staff=staff)
    assert (folder / "out.csv").read_text().split() == ["id", "1", "3", "100", "20"]
    assert column(copied, "count") == [4]
    script = "CREATE VIEW v AS SELECT * FROM 'out.csv'; SELECT max(id) AS id FROM v"
    assert column(slicesort.sql(script)) == [100]
    assert slicesort.sql("SET slicesort.orphans = 'skip'").column_names == []
    file = io.BytesIO()
    slicesort.sql(QUERY, staff=staff, output=file, format="csv")
    assert file.getvalue() == (folder / "out.csv").read_bytes()


def test_hierarchy_nodes_of_a_frame_and_of_a_file(folder):
    frame = polars.DataFrame({**STAFF, "id": [100, 20, 1, 4]}).rename({"boss": 'it\'s "Boss"'})
    frame.write_parquet(folder / "it's.parquet")
    for table in (frame, folder / "it's.parquet"):
        nodes = slicesort.hierarchy_nodes(
            table, parent='it\'s "Boss"', order_by="name DESC", orphans="skip"
        )
        with pytest.warns(slicesort.SlicesortWarning, match="matches no id, 3, so it is left out"):
            assert (column(nodes), column(nodes, "tree_level")) == ([1, 20, 4], [0, 1, 1])
    cycle = pyarrow.table({"id": [7, 8], "parid": [8, 7]})
    with pytest.raises(slicesort.InputError, match="cycle.* 7 "):
        slicesort.hierarchy_nodes(cycle).collect()


def test_the_options_of_the_table_functions():
    rows = slicesort.read_xml(XML, rows="t", carry=["k=../@id"], all_text=True, text_column="it's")
    assert pyarrow.table(rows).to_pydict() == {"it's": ["y", "x", "z"], "k": ["2", "2", "1"]}
    other = XML.replace(b">z<", b">w<").replace(b"id='2'", b"id='2' n='1'")
    assert column(slicesort.xml_diff(XML, other, ignore="@n"), "new") == ["w"]
    assert "updated" in column(slicesort.xml_diff(XML, other, leaves=True), "class")
