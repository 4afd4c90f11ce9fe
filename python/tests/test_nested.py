"""Nested frames, and JSON files."""

import datafusion
import polars
import pyarrow
import pytest
import slicesort

ORDERS = [
    {"id": 10, "line": [{"sku": "a", "price": 5.0}, {"sku": "b", "price": 20.5}]},
    {"id": 9, "line": None},
]
SORTED = [ORDERS[1], {"id": 10, "line": ORDERS[0]["line"][::-1]}]
RULES = ["/* => id", "line => price desc"]


@pytest.mark.parametrize("frame", [pyarrow.Table.from_pylist, polars.DataFrame])
def test_a_frame_is_sorted_at_every_depth_and_keeps_its_schema(frame):
    orders = frame(ORDERS)
    result = pyarrow.table(slicesort.sort_table(orders, by=RULES))
    assert result.to_pylist() == SORTED
    assert result.schema == pyarrow.RecordBatchReader.from_stream(orders).schema


def test_frames_of_two_libraries_are_compared_whatever_their_order():
    old = pyarrow.Table.from_pylist(ORDERS)
    assert pyarrow.table(slicesort.diff_tables(old, polars.DataFrame(SORTED))).num_rows == 0
    new = polars.DataFrame([{"id": 10, "line": [{"sku": "b", "price": 20.6}]}, ORDERS[1]])
    by = ["/* => id", "line => sku"]
    changes = pyarrow.table(slicesort.diff_tables(old, new, by=by))
    assert changes["path"].to_pylist() == [
        "/*[id='10']/line[sku='a']",
        "/*[id='10']/line[sku='b']/price",
    ]
    close = pyarrow.table(slicesort.diff_tables(old, new, by=by, tolerance=0.2))
    assert close["op"].to_pylist() == ["delete"]


def test_sort_nested_runs_in_another_session():
    context = datafusion.SessionContext()
    context.register_udf(datafusion.udf(slicesort.sort_nested))
    context.from_arrow(pyarrow.Table.from_pylist(ORDERS), "orders")
    query = "SELECT id, sort_nested(line, 'line => price desc') AS line FROM orders ORDER BY id"
    assert context.sql(query).to_pylist() == SORTED


def test_json_in_memory_needs_its_format(tmp_path):
    output = tmp_path / "sorted.json"
    slicesort.sort(b'{"b": [2, 1], "a": 0}', output, input_format="json", by="b => .")
    assert output.read_bytes() == b'{"b": [1, 2], "a": 0}'
    with pytest.raises(slicesort.InputError, match="looks like JSON"):
        slicesort.sort(b"[1]", tmp_path / "other")
