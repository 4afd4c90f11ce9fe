"""Living in a Python process: threads, signals, progress, forks and event loops."""

import asyncio
import io
import multiprocessing
import os
import signal
import subprocess
import sys
import textwrap
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import pyarrow
import pytest
import slicesort
from tqdm import tqdm

XML, SORTED = b"<r><b/><a/></r>", b"<r><a/><b/></r>"


def python(script, **options):
    return subprocess.Popen([sys.executable, "-c", textwrap.dedent(script)], text=True, **options)


def test_the_gil_is_released():
    """The job cannot end before another thread has run."""
    os.mkfifo("pipe.xml")

    def feed():
        with open("pipe.xml", "wb") as pipe:
            pipe.write(XML)

    threading.Timer(0.2, feed).start()
    assert slicesort.sort("pipe.xml").output == SORTED


ENDLESS_JOBS = {
    "sort": "slicesort.sort(Endless(), 'out.xml', memory='32MiB')",
    "export": "slicesort.export(Endless(), 'parts', max_file_size='1M')",
    "shred": "slicesort.shred(Endless(), 'slices')",
    "diff": "slicesort.diff(b'<r/>', Endless(), 'out.xml')",
    "merge": "slicesort.merge([b'<r/>', Endless()], 'out.xml')",
    "a stalled input": "slicesort.sort(Stalled(), 'out.xml')",
    "inference": "slicesort.read_xml(Endless())",
    "collect": "slicesort.sql('SELECT max(id) FROM t', t=slicesort.xml_nodes(Endless())).collect()",
    "a stream": "import pyarrow; pyarrow.table(slicesort.xml_slice(Endless(), 5))",
    "SQL alone": """print(flush=True); slicesort.sql(
        "COPY (SELECT sum(value % 7) FROM range(100000000000000)) TO 'out.csv'")""",
}


@pytest.mark.parametrize("job", ENDLESS_JOBS.values(), ids=ENDLESS_JOBS)
def test_ctrl_c_interrupts_and_cleans_up(folder, job):
    (folder / "out.xml").write_bytes(b"old")
    script = f"""
        import signal, sys, time, slicesort
        signal.signal(signal.SIGINT, signal.default_int_handler)

        class Endless:
            reads = 0
            def read(self, size):
                self.reads += 1
                if self.reads == 3:
                    print(flush=True)
                return b"<r>" if self.reads == 1 else b"<a>text</a>" * 10_000

        class Stalled:
            def read(self, size):
                print(flush=True)
                time.sleep(1000)

        try:
            try:
                {job}
            finally:
                time.sleep(0.01)
        except KeyboardInterrupt:
            print(slicesort.sort(b"<still-works/>").output.decode())
    """
    with python(script, stdout=subprocess.PIPE) as child:
        child.stdout.readline()
        time.sleep(0.3)
        child.send_signal(signal.SIGINT)
        assert (child.stdout.read().strip(), child.wait()) == ("<still-works/>", 0)
    assert {path.name: path.read_bytes() for path in folder.iterdir()} == {"out.xml": b"old"}


@pytest.mark.parametrize(
    "table",
    [
        "slicesort.xml_nodes(b'<r/>')",
        "slicesort.xml_slice(io.BytesIO(b'<r/>'), 1)",
        "slicesort.sql('SELECT * FROM t', t=slicesort.xml_nodes(b'<r/>')).collect()",
    ],
)
def test_freeing_a_table_does_not_swallow_ctrl_c(table):
    """A reader frees its table while Ctrl-C is pending. `map` runs no bytecode between the two."""
    script = f"""
        import _thread, io, operator, signal, time, slicesort
        signal.signal(signal.SIGINT, signal.default_int_handler)
        held = [{table}]
        try:
            list(map(operator.methodcaller("__call__"), [_thread.interrupt_main, held.clear]))
            time.sleep(0.01)
        except KeyboardInterrupt:
            print("interrupted", held)
    """
    with python(script, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as child:
        assert child.communicate() == ("interrupted []\n", "")


def test_progress_comes_on_the_calling_thread_and_reaches_the_totals(folder, large):
    (folder / "in.xml").write_bytes(large[0])
    seen = []
    slicesort.sort("in.xml", "out.xml", progress=lambda p: seen.append((p, threading.get_ident())))
    assert {thread for _, thread in seen} == {threading.get_ident()}
    last, size = {progress.stage: progress for progress, _ in seen}, len(large[0])
    assert list(last) == ["reading", "sorting", "writing"]
    assert last["reading"] == slicesort.Progress("reading", size, size)
    assert last["writing"] == slicesort.Progress("writing", size, size)


@pytest.mark.parametrize("of_bar", [lambda bar: bar, lambda bar: bar.update])
def test_progress_drives_a_tqdm_bar(large, of_bar):
    with tqdm(file=io.StringIO()) as bar:
        slicesort.sort(large[0], "out.xml", progress=of_bar(bar))
        assert (bar.desc, bar.n, bar.total) == ("writing: ", len(large[0]), len(large[0]))
    with tqdm(file=io.StringIO()) as bar:
        pyarrow.table(slicesort.xml_nodes("out.xml", progress=of_bar(bar)))
        assert (bar.desc, bar.n, bar.total) == ("reading: ", len(large[0]), len(large[0]))


def test_an_exception_from_the_callback_stops_the_job(folder):
    class Endless:
        start = b"<r>"

        def read(self, size):
            start, self.start = self.start, b""
            return start + b"<a/>" * 1000

    with pytest.raises(ZeroDivisionError):
        slicesort.sort(Endless(), "out.xml", progress=lambda _: 1 / 0)
    assert list(folder.iterdir()) == []


def test_many_jobs_at_once():
    table = slicesort.read_xml(XML)
    with ThreadPoolExecutor(8) as threads:
        outputs = threads.map(lambda _: slicesort.sort(io.BytesIO(XML)).output, range(32))
        counts = threads.map(lambda _: pyarrow.table(table).num_rows, range(32))
        assert ({*outputs}, {*counts}) == ({SORTED}, {2})


def test_inside_a_running_event_loop():
    async def main():
        assert slicesort.sort(XML).output == SORTED
        assert pyarrow.table(slicesort.read_xml(XML)).num_rows == 2
        return await asyncio.to_thread(slicesort.sort, XML)

    assert asyncio.run(main()).output == SORTED


def test_after_a_fork(folder, large):
    table, spooled = slicesort.read_xml(large[0], by="@id"), slicesort.read_xml(io.BytesIO(XML))
    half_read, collected = pyarrow.RecordBatchReader.from_stream(table), spooled.collect()
    rows = half_read.read_next_batch().num_rows
    copied = slicesort.sql("COPY (SELECT 1 AS n) TO 'parts/' STORED AS CSV; SELECT 1")

    def child():
        assert slicesort.sort(XML).output == SORTED
        assert pyarrow.table(table).num_rows == 50_000
        assert pyarrow.table(collected).num_rows == 2
        with pytest.raises(slicesort.UsageError, match="fork"):
            spooled.collect()
        with pytest.raises(slicesort.UsageError, match="would run again"):
            copied.collect()
        with pytest.raises(pyarrow.ArrowException, match="fork"):
            half_read.read_all()
        half_read.close()
        slicesort._native.clean_up()

    process = multiprocessing.get_context("fork").Process(target=child)
    process.start()
    process.join()
    assert process.exitcode == 0
    assert rows + half_read.read_all().num_rows == 50_000
    assert pyarrow.table(spooled).num_rows == 2
    assert (os.listdir(folder), len(os.listdir("parts"))) == (["parts"], 1)


def test_many_forks_beside_half_read_streams(folder, large):
    (folder / "in.xml").write_bytes(large[0])
    (folder / "in.csv").write_text("a\n" + "1234567\n" * 2_000_000)
    script = """
        import os, signal, pyarrow, slicesort
        small = {"threads": 8, "memory": "64MiB"}
        tables = [slicesort.read_xml("in.xml", by="@id", **small) for _ in range(2)]
        tables.append(slicesort.sql("SELECT * FROM 'in.csv'", **small))
        readers = [pyarrow.RecordBatchReader.from_stream(table) for table in tables]
        rows = [reader.read_next_batch().num_rows for reader in readers]
        for _ in range(5):
            if not (child := os.fork()):
                signal.alarm(60)
                slicesort.sort(b"<r><b/><a/></r>")
                os._exit(pyarrow.table(slicesort.read_xml(b"<r><a/></r>", threads=8)).num_rows)
            print(os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]))
        print(*(first + reader.read_all().num_rows for first, reader in zip(rows, readers)))
    """
    with python(script, stdout=subprocess.PIPE) as process:
        assert process.stdout.read().split() == ["1"] * 5 + ["50000", "50000", "2000000"]


def test_the_interpreter_ends_cleanly_in_the_middle_of_a_stream(folder, large):
    (folder / "in.xml").write_bytes(large[0])
    script = """
        import pyarrow, slicesort
        table = slicesort.xml_nodes(open("in.xml", "rb"), memory="32MiB")
        reader = pyarrow.RecordBatchReader.from_stream(table)
        reader.read_next_batch()
    """
    with python(script, stderr=subprocess.PIPE) as child:
        assert (child.stderr.read(), child.wait()) == ("", 0)
    assert os.listdir(folder) == ["in.xml"]


@pytest.mark.parametrize("query", ["SELECT * FROM t LIMIT 1", "SELECT * FROM t"])
def test_the_interpreter_ends_cleanly_while_a_generator_is_read_ahead(query):
    script = f"""
        import itertools, pyarrow, slicesort
        batches = (pyarrow.record_batch({{"a": list(range(99_999))}}) for _ in itertools.count())
        endless = pyarrow.RecordBatchReader.from_batches(pyarrow.schema({{"a": "int64"}}), batches)
        reader = pyarrow.RecordBatchReader.from_stream(slicesort.sql("{query}", t=endless))
        reader.read_next_batch()
    """
    for _ in range(3):
        with python(script, stderr=subprocess.PIPE) as child:
            assert (child.stderr.read(), child.wait()) == ("", 0)


@pytest.mark.parametrize(
    "job", ["slicesort.sort(pipe)", "slicesort.read_xml(pipe)", "slicesort.read_xml('/dev/stdin')"]
)
def test_ctrl_c_lets_go_of_a_pipe_that_has_stalled(job):
    script = f"""
        import signal, sys, slicesort
        signal.signal(signal.SIGINT, signal.default_int_handler)
        try:
            with sys.stdin.buffer as pipe:
                print(flush=True)
                {job}
        except KeyboardInterrupt:
            print("interrupted")
    """
    pipes = {name: subprocess.PIPE for name in ["stdin", "stdout", "stderr"]}
    with python(script, **pipes) as child:
        child.stdout.readline()
        time.sleep(0.5)
        child.send_signal(signal.SIGINT)
        assert (child.wait(60), child.stdout.read(), child.stderr.read()) == (
            0,
            "interrupted\n",
            "",
        )


def test_no_data_frame_library_is_needed():
    script = """
        import sys, slicesort
        print(slicesort.sql("SELECT * FROM t", t=slicesort.xml_nodes(b"<r/>")).collect())
        print({"datafusion", "duckdb", "numpy", "pandas", "polars", "pyarrow"} & {*sys.modules})
    """
    with python(script, stdout=subprocess.PIPE) as child:
        table, imported = child.stdout.read().splitlines()
    assert ("1 rows" in table, imported) == (True, "set()")
