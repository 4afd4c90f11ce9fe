"""Paths, bytes and file objects, wherever a document is."""

import gzip
import io
import os

import pyarrow
import pytest
import slicesort

XML, SORTED = "<r><b/><a>é</a></r>".encode(), "<r><a>é</a><b/></r>".encode()


class Trickle(io.RawIOBase):
    """Reads and writes three bytes at a time."""

    def __init__(self, data=b""):
        self.data = io.BytesIO(data)

    def readinto(self, buffer):
        return self.data.readinto(memoryview(buffer)[:3])

    def write(self, data):
        return self.data.write(data[:3])


FORMS = {
    "bytes": bytes,
    "bytearray": bytearray,
    "memoryview": memoryview,
    "compressed bytes": gzip.compress,
    "BytesIO": io.BytesIO,
    "GzipFile": lambda data: gzip.GzipFile(fileobj=io.BytesIO(gzip.compress(data))),
    "short reads": Trickle,
}


@pytest.mark.parametrize("form", FORMS.values(), ids=FORMS)
def test_each_form_of_input(form):
    assert slicesort.sort(form(XML)).output == SORTED
    assert not slicesort.diff(form(XML), form(SORTED)).changes
    assert pyarrow.table(slicesort.xml_nodes(form(XML)))["name"].to_pylist() == ["r", "b", "a"]
    assert pyarrow.table(slicesort.read_xml([form(XML), form(XML)], rows="a")).num_rows == 2
    assert pyarrow.table(slicesort.xml_diff(form(XML), form(b"<r><b/></r>"))).num_rows == 1


def test_file_objects_as_outputs_are_filled_flushed_and_left_open(folder):
    raw = Trickle()
    slicesort.sort(XML, raw)
    assert raw.data.getvalue() == SORTED
    with open("out.xml", "wb") as file:
        slicesort.sort(XML, file)
        assert (folder / "out.xml").read_bytes() == SORTED
        assert not file.closed


def test_a_file_object_is_read_from_where_it_stands():
    file = io.BytesIO(b"header\n" + XML)
    file.readline()
    assert slicesort.sort(file).output == SORTED


@pytest.mark.parametrize("name", ['it\'s "a" [1]*; --.xml', "back\\slash\\'.xml", "é 字.xml"])
def test_any_name_is_only_a_name(folder, name):
    (folder / name).write_bytes(XML)
    assert slicesort.sort(name).output == SORTED
    table = pyarrow.table(slicesort.read_xml(folder / name, rows="a", source="file"))
    assert [str(folder / name)] in table.to_pydict().values()


def test_a_name_that_is_not_utf_8(folder):
    name = os.fsdecode(b"caf\xe9.xml")
    (folder / name).write_bytes(XML)
    assert slicesort.sort(name).output == SORTED
    with pytest.raises(slicesort.UsageError, match="not valid Unicode"):
        slicesort.read_xml(name)


def test_a_file_object_may_have_the_name_of_a_path(folder):
    (folder / "a.xml").write_bytes(b"<r><a/></r>")
    for order, op in [(1, "insert"), (-1, "delete")]:
        member = io.BytesIO(b"<r><a/><b/></r>")
        member.name = "a.xml"
        changes = slicesort.xml_diff(*["a.xml", member][::order])
        assert pyarrow.table(changes)["op"].to_pylist() == [op]


def test_the_name_of_a_file_object_chooses_the_format(folder):
    with open("rows.parquet", "wb") as rows, open("changes.jsonl", "wb") as changes:
        slicesort.export(XML, rows)
        slicesort.diff(XML, b"<r/>", changes)
    with open("one.csv", "wb") as one:
        slicesort.sql("SELECT 1 AS n", output=one)
    starts = {path.name: path.read_bytes()[:4] for path in folder.iterdir()}
    assert starts == {"rows.parquet": b"PAR1", "changes.jsonl": b'{"v"', "one.csv": b"n\n1\n"}


def test_a_file_object_that_was_not_kept_cannot_be_read_twice():
    table = slicesort.xml_nodes(io.BytesIO(XML))
    assert pyarrow.table(table).num_rows == 3
    with pytest.raises(slicesort.FileError, match="only once"):
        table.collect()
    inferred = slicesort.read_xml(io.BytesIO(XML))
    assert [pyarrow.table(inferred).num_rows for _ in range(2)] == [2, 2]


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        (("<r/>",), slicesort.UsageError, "encode"),
        ((io.StringIO("<r/>"),), TypeError, "'rb'"),
        ((XML, io.StringIO()), TypeError, "'wb'"),
        ((3,), TypeError, "not int"),
        ((XML, b"out.xml"), TypeError, "not bytes"),
        ((io.BytesIO(XML),) * 2, slicesort.UsageError, "one file object"),
    ],
)
def test_near_misses(arguments, error, message):
    with pytest.raises(error, match=message):
        slicesort.sort(*arguments)


def test_what_a_file_object_raises_is_raised_as_it_is(folder):
    class Broken:
        def read(self, size):
            raise ConnectionResetError("gone")

        write = read

    (folder / "out.xml").write_bytes(b"old")
    for job in (
        lambda: slicesort.sort(Broken(), "out.xml"),
        lambda: slicesort.sort(XML, Broken()),
        lambda: slicesort.read_xml(Broken()),
        lambda: slicesort.xml_nodes(Broken()).collect(),
    ):
        with pytest.raises(ConnectionResetError, match="gone"):
            job()
    assert (folder / "out.xml").read_bytes() == b"old"
