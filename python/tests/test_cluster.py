"""Jobs on a real scheduler and executor, which the package's own command starts on loopback."""

import subprocess
import sys
from contextlib import contextmanager

import pyarrow
import pytest
import slicesort


@contextmanager
def server(*arguments):
    command = [sys.executable, "-m", "slicesort", *arguments]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
        try:
            yield process.stderr.readline().partition(" listens on ")[2].strip()
        finally:
            process.kill()


@pytest.fixture
def scheduler():
    with server("scheduler", "--listen", "127.0.0.1:0") as address:
        assert address.startswith("127.0.0.1:")
        with server("executor", "--scheduler", address, "--memory", "64MiB"):
            yield address


def test_a_sort_and_a_query_give_what_they_do_locally(folder, large, scheduler):
    shuffled, in_order = large
    (folder / "in.xml").write_bytes(shuffled)
    report = slicesort.sort("in.xml", "out.xml", by="a => @id number", cluster=scheduler, tasks=4)
    assert (folder / "out.xml").read_bytes() == in_order
    assert "survey" in [phase.name for phase in report.phases]

    query = "SELECT count(*) AS n FROM read_xml('in.xml', rows => 'a') WHERE _id < 100"
    assert pyarrow.table(slicesort.sql(query, cluster=scheduler)).to_pylist() == [{"n": 100}]
    plan = pyarrow.table(slicesort.sql(f"EXPLAIN {query}", cluster=scheduler))
    assert "ClusterExec" in "".join(plan["plan"].to_pylist())


def test_a_scheduler_that_has_gone_is_an_error_that_names_it(folder):
    with server("scheduler", "--listen", "127.0.0.1:0") as address:
        assert address.startswith("127.0.0.1:")
    (folder / "in.xml").write_text("<r/>")
    with pytest.raises(slicesort.Error, match=address):
        slicesort.sort("in.xml", "out.xml", cluster=address)
    assert not (folder / "out.xml").exists()
