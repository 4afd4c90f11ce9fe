"""Exceptions and warnings."""

import errno
import pickle
import warnings

import pyarrow
import pytest
import slicesort
from slicesort._calls import Request

BROKEN = b"<r>\n  <a></b>\n</r>"


@pytest.mark.parametrize(
    "job",
    [
        slicesort.sort,
        slicesort.export,
        slicesort.read_xml,
        lambda path: slicesort.xml_nodes(path).collect(),
        lambda path: slicesort.sql(f"SELECT * FROM '{path}'"),
        lambda path: slicesort.sql("SELECT * FROM t", t=slicesort.xml_nodes(path)).collect(),
    ],
)
def test_ill_formed_input_has_its_place(folder, job):
    (folder / "bad.xml").write_bytes(BROKEN)
    with pytest.raises(slicesort.InputError, match="bad.xml:2:") as caught:
        job("bad.xml")
    for error in (caught.value, pickle.loads(pickle.dumps(caught.value))):
        assert (error.file, error.line, error.column) == ("bad.xml", 2, 6)
        assert isinstance(error, ValueError)


def test_a_fault_met_while_streaming_is_the_readers_error_with_our_message():
    with pytest.raises(pyarrow.ArrowException, match="<bytes>:2:6"):
        pyarrow.table(slicesort.xml_nodes(BROKEN))


def test_a_missing_file():
    with pytest.raises(FileNotFoundError) as caught:
        slicesort.sort("none.xml")
    copy = pickle.loads(pickle.dumps(caught.value))
    assert isinstance(copy, slicesort.FileError) and copy.errno == errno.ENOENT
    assert str(copy).startswith("cannot read none.xml")


def test_a_full_disk():
    with pytest.raises(slicesort.FileError) as caught:
        slicesort.sort(b"<r/>", "/dev/full")
    assert caught.value.errno == errno.ENOSPC


def test_conflicts_are_listed_and_nothing_is_written(folder):
    with pytest.raises(slicesort.ConflictError) as caught:
        slicesort.merge([b"<r a='1' b='1'/>", b"<r a='2' b='2'/>"], "out.xml")
    assert [conflict.path for conflict in caught.value.conflicts] == ["/r/@a", "/r/@b"]
    assert list(folder.iterdir()) == []


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"by": "a =>"}, slicesort.RuleError, "a =>"),
        ({"memory": "1MiB"}, slicesort.UsageError, "at least 32MiB"),
        ({"memory": "lots"}, slicesort.UsageError, "such as 128MiB"),
        ({"memory": 1.5}, TypeError, "memory must be an integer"),
        ({"threads": -1}, slicesort.UsageError, "negative"),
        ({"threads": 1 << 70}, slicesort.UsageError, "threads"),
        ({"depth": True}, TypeError, "depth"),
        ({"sort_mixed": "false"}, TypeError, "True or False"),
        ({"by": {"a", "b"}}, TypeError, "not set"),
        ({"memroy": 1}, TypeError, "did you mean 'memory'"),
        ({"rows": "a"}, TypeError, "unexpected keyword argument 'rows'"),
        ({"ordered": True}, slicesort.UsageError, "need canonical"),
        ({"check": True, "output": "a.xml"}, slicesort.UsageError, "only one"),
        ({"progress": True}, TypeError, "tqdm"),
    ],
)
def test_bad_options(options, error, message):
    with pytest.raises(error, match=message):
        slicesort.sort(b"<r/>", **options)


def test_other_kinds(folder):
    with pytest.raises(slicesort.QueryError, match="nobody"):
        slicesort.sql("SELECT * FROM nobody")
    with pytest.raises(slicesort.UsageError, match='"zstd", "snappy", "none"'):
        slicesort.export(b"<r><a/></r>", "a.parquet", compression="lzo")
    slicesort.archive.add("archive", b"<r/>")
    for file in (folder / "archive").rglob("*.parquet"):
        file.write_bytes(file.read_bytes()[:-20])
    with pytest.raises(slicesort.StoredError):
        slicesort.archive.get("archive", 1)


def test_a_panic_is_an_exception_like_any_other():
    with pytest.raises(slicesort.InternalError, match="knows no job"):
        Request("no such job").run({})
    assert slicesort.sort(b"<r/>").output == b"<r/>"


def test_ordering_text_that_holds_numbers_warns_once() -> None:
    xml = b"<r><a><v>9.5</v></a><a><v>100.25</v></a><a><v>20.00</v></a></r>"
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        lazy = slicesort.read_xml(xml)
        tables = [lazy, lazy.collect()]
    for table in tables:
        with pytest.warns(
            slicesort.SlicesortWarning, match="`v` is text because of `20.00`"
        ) as caught:
            rows = pyarrow.table(slicesort.sql("SELECT max(v) AS most FROM t", {"t": table}))
        assert (len(caught), rows["most"].to_pylist()) == (1, ["9.5"])
        assert not pyarrow.table(table).schema.field("v").metadata


def test_warnings_point_at_the_caller_unless_quiet():
    xml, by = b"<r><a/><a/></r>", "a => @nothing"
    for job in (
        lambda **options: slicesort.sort(xml, by=by, **options),
        lambda **options: pyarrow.table(slicesort.read_xml(xml, by=by, **options)),
        lambda **options: slicesort.read_xml(xml, by=by, **options).collect(),
    ):
        with pytest.warns(slicesort.SlicesortWarning, match="@nothing") as caught:
            job()
        assert caught[0].filename == __file__
        with warnings.catch_warnings():
            warnings.simplefilter("error")
            job(quiet=True)
