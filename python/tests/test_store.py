"""The document store, from Python."""

import pyarrow
import pytest
import slicesort
from slicesort import store


def test_a_store_is_loaded_changed_and_read_in_document_order(tmp_path):
    folder = tmp_path / "db"
    xml = b"<r><e k='b'>1</e><e k='a'>2</e></r>"
    store.load(folder, xml, by="e => @k", cluster_size="1KiB", shared_tags=3)
    assert store.get(folder).output == xml

    batch = b"<r xmlns:s='urn:slicesort'><e k='a'>3</e><e k='c' s:place='first'/></r>"
    changes = store.update(folder, batch).changes
    assert (changes.inserts, changes.updates, changes.deletes) == (1, 1, 0)
    assert store.get(folder, "/r/e[@k='a']").output == b"<e k='a'>3</e>\n"

    assert store.info(folder).unused_clusters == 1
    store.compact(folder)
    info = store.info(folder)
    assert (info.format_version, info.rules, info.elements) == (1, ("e => @k",), 4)
    assert (info.cluster_bytes, info.shared_tags, info.unused_clusters) == (1024, 3, 0)

    table = pyarrow.table(slicesort.xml_store(folder)).sort_by("doc_order")
    assert table["id"].to_pylist() == [1, 4, 2, 3]


def test_what_a_store_refuses_is_an_exception(tmp_path):
    with pytest.raises(slicesort.Error, match="is not a store"):
        store.info(tmp_path)
    store.load(tmp_path / "db", b"<r/>")
    with pytest.raises(slicesort.InputError, match="names nothing"):
        store.get(tmp_path / "db", "/r/a")
    with pytest.raises(TypeError, match="by"):
        store.update(tmp_path / "db", b"<r/>", by="@k")
