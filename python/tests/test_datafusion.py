"""Tables in a user's own DataFusion session, over FFI."""

import gc

import datafusion
import pyarrow
import pytest
import slicesort


@pytest.fixture
def context():
    return datafusion.SessionContext()


def test_xml_with_projection_filter_limit_and_count(context, large):
    context.register_table("a", slicesort.read_xml(large[0], by="@id number", memory="32MiB"))
    gc.collect()
    assert context.sql("SELECT _id FROM a LIMIT 2").to_pydict() == {"_id": [0, 1]}
    assert context.sql("SELECT count(*) AS n FROM a").to_pydict() == {"n": [50_000]}
    assert context.sql("SELECT b, _id FROM a WHERE _id = 7").to_pylist() == [
        {"b": "x" * 200, "_id": 7}
    ]


def test_a_hierarchy_keeps_its_own_limit_and_is_scanned_in_order():
    """The session's pool could hold neither the hierarchy nor a sort of it."""
    runtime = datafusion.RuntimeEnvBuilder().with_greedy_memory_pool(8 << 20)
    context = datafusion.SessionContext(runtime=runtime.with_disk_manager_disabled())
    ids = list(range(200_000, 0, -1))
    chain = pyarrow.table({"id": ids, "parid": [n - 1 for n in ids], "pad": ["x" * 200] * len(ids)})
    context.register_table("t", slicesort.hierarchy_nodes(chain, memory="32MiB"))
    frame = context.sql("SELECT id, pad FROM t")
    with pytest.warns(slicesort.SlicesortWarning, match="matches no id, 0,"):
        assert frame.to_pydict()["id"] == ids[::-1]


def test_a_data_frame_of_the_session_goes_through_slicesort_and_back(context):
    staff = context.sql("SELECT * FROM (VALUES (2, 1), (3, 2), (1, NULL)) t (id, parid)")
    context.register_table("t", slicesort.hierarchy_nodes(staff))
    query = "SELECT id, tree_size FROM t ORDER BY tree_rank"
    assert context.sql(query).to_pydict() == {"id": [1, 2, 3], "tree_size": [3, 2, 1]}


def test_errors_and_warnings_arrive(context):
    context.register_table("bad", slicesort.xml_nodes(b"<r>\n</x>"))
    with pytest.raises(Exception, match="<bytes>:2:1"):
        context.sql("SELECT * FROM bad").collect()
    context.register_table("odd", slicesort.read_xml(b"<r><a/><a/></r>", by="a => @none"))
    with pytest.warns(slicesort.SlicesortWarning, match="@none"):
        context.sql("SELECT * FROM odd").collect()


def test_another_major_version_is_refused(monkeypatch):
    monkeypatch.setattr(datafusion, "__version__", "99.0.0")
    with pytest.raises(slicesort.UsageError, match="not 99.0.0"):
        slicesort.xml_nodes(b"<r/>").__datafusion_table_provider__()
