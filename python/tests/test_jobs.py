"""Every command as a function."""

import contextlib
import doctest
import inspect
import re
import subprocess
import sys
import typing
from datetime import UTC, datetime, timedelta
from pathlib import Path

import pyarrow.parquet
import pytest
import slicesort

SHUFFLED = b"<r><a id='10'>x</a><a id='9'>y</a></r>"
SORTED = b"<r><a id='9'>y</a><a id='10'>x</a></r>"
BY = "a => @id number"


def command(*arguments):
    run = [sys.executable, "-m", "slicesort", *arguments]
    return subprocess.run(run, capture_output=True, check=True).stdout


def test_sort_from_path_to_path(folder):
    (folder / "in.xml").write_bytes(SHUFFLED)
    report = slicesort.sort("in.xml", folder / "out.xml", by=[BY], memory="256MiB")
    assert (folder / "out.xml").read_bytes() == SORTED
    assert report.output == b""
    assert report.disorder == slicesort.Location("in.xml", 1, 20)


def test_check_and_in_place(folder):
    (folder / "a.xml").write_bytes(SHUFFLED)
    assert slicesort.sort("a.xml", check=True, by=BY).disorder.column == 20
    assert (folder / "a.xml").read_bytes() == SHUFFLED
    slicesort.sort("a.xml", in_place=True, by=BY)
    assert (folder / "a.xml").read_bytes() == SORTED
    assert slicesort.sort("a.xml", check=True, by=BY).disorder is None


def test_by_and_rules_count_in_the_order_given(folder):
    (folder / "keep.txt").write_text("a => keep\n")
    assert slicesort.sort(SHUFFLED, rules="keep.txt", by=BY, quiet=True).output == SHUFFLED
    assert slicesort.sort(SHUFFLED, by=BY, rules=[Path("keep.txt")], quiet=True).output == SORTED


def test_a_sort_that_spills_gives_the_same_bytes(large, capsys):
    shuffled, expected = (b"<r>" + part[3:-5] * 3 + b"</r>" for part in large)
    report = slicesort.sort(shuffled, by=BY, memory=32 << 20, threads=2, stats=True, explain=True)
    assert report.output.splitlines()[1::3] == large[1].splitlines()[1:-1]
    assert len(report.output) == len(expected)
    assert sum(phase.spilled_bytes for phase in report.phases) > 0
    assert 0 < report.peak_memory_bytes <= 32 << 20
    assert "SliceSortExec" in report.plans
    assert re.search("SliceSortExec.*spilled rows", capsys.readouterr().err, re.DOTALL)


def test_export_takes_globs_lists_and_a_saved_schema(folder):
    (folder / "1.xml").write_bytes(SHUFFLED)
    (folder / "2.xml").write_bytes(b"<r><a id='3'>z</a></r>")
    slicesort.schema("*.xml", "schema.json", rows="a")
    passed_over = pytest.warns(slicesort.SlicesortWarning, match="2 files were passed over")
    for inputs in ("*.xml", folder, [folder / "1.xml", b"<r><a id='3'>z</a></r>"]):
        with passed_over if inputs is folder else contextlib.nullcontext():
            slicesort.export(inputs, "a.parquet", schema="schema.json", by=BY, compression="snappy")
        assert pyarrow.parquet.read_table("a.parquet")["_id"].to_pylist() == [3, 9, 10]


def test_shred_and_stitch():
    slicesort.shred(SHUFFLED, "as-read", by=BY)
    slicesort.shred(SHUFFLED, "sorted", by=BY, sorted=True)
    assert slicesort.stitch("as-read").output == SHUFFLED
    assert slicesort.stitch("sorted").output == SORTED
    assert slicesort.stitch("sorted", format="jsonl").output.startswith(b'{"_id":9,')


def test_an_option_that_the_job_does_not_read_is_a_warning() -> None:
    assert slicesort.shred(SHUFFLED, "slices", by=BY, depth=1).warnings == ()
    with pytest.warns(slicesort.SlicesortWarning, match="stitch to XML ignores --depth"):
        assert slicesort.stitch("slices", depth=1).output == SHUFFLED


@pytest.mark.parametrize("format", ["jsonl", "parquet"])
def test_patch_applies_what_diff_wrote(format):
    new = SHUFFLED.replace(b">y<", b">z<")
    report = slicesort.diff(SHUFFLED, new, format=format)
    assert report.changes == slicesort.Changes(inserts=0, deletes=0, updates=1, moves=0)
    assert slicesort.patch(SHUFFLED, report.output).output == new


def test_diff_styles():
    assert not slicesort.diff(SHUFFLED, SORTED).changes
    assert slicesort.diff(SHUFFLED, SORTED, ordered=True).changes.moves == 1
    assert b"\x1b[" in slicesort.diff(b"<r/>", SORTED, color="always").output
    assert b"\x1b[" not in slicesort.diff(b"<r/>", SORTED, color="always", format="jsonl").output
    assert slicesort.diff(b"<r/>", SORTED, summary=True).output.startswith(b"2 ")


def test_merge_and_update():
    ours, theirs = SORTED.replace(b">x<", b">1<"), b"<r><a id='10'>x</a></r>"
    merged = slicesort.merge([ours, theirs], base=SORTED, by=BY).output
    assert merged == b"<r><a id='10'>1</a></r>"
    assert slicesort.merge([ours, theirs], by=BY, on_conflict="last", quiet=True).output == SORTED
    assert slicesort.update(ours, theirs, by=BY, sorted=True).output == SORTED


def test_archive():
    changed = SORTED.replace(b">x<", b">z<")
    assert [slicesort.archive.add("a", xml, by=BY).version for xml in (SHUFFLED, changed)] == [1, 2]
    assert not slicesort.diff(slicesort.archive.get("a", 1).output, SORTED, ordered=True).changes
    first, second = slicesort.archive.log("a")
    assert (second.number, second.source, second.added_nodes) == (2, "<bytes>", 1)
    assert datetime.now(UTC) - first.time < timedelta(hours=1)
    periods = slicesort.archive.history("a", "/r/a[@id='10']/text()")
    assert [(period.first, period.value) for period in periods] == [(1, "x"), (2, "z")]
    assert slicesort.archive.diff("a", 1, 2).changes.updates == 1
    assert "a" in pyarrow.table(slicesort.xml_archive("a"))["name"].to_pylist()


COMMANDS = re.findall(r"^  (\w+) ", command("--help").decode().split("Options:")[0], re.MULTILINE)
NO_JOBS = {"completions", "executor", "git", "help", "presets", "scheduler"}
HOOK_FLAGS = {"sort": {"configured", "diff"}}


@pytest.mark.parametrize(
    "name",
    [
        *sorted({*COMMANDS} - NO_JOBS - {"archive", "sql", "store"}),
        *(f"archive {name}" for name in ("add", "get", "diff")),
        *(f"store {name}" for name in ("load", "get", "update", "compact")),
    ],
)
def test_each_flag_of_a_command_is_an_option_of_its_function(name):
    flags = re.findall(
        r"^ +(?:-\w, )?--([\w-]+)", command(*name.split(), "-h").decode(), re.MULTILINE
    )
    module = getattr(slicesort, name.split()[0]) if " " in name else slicesort
    parameters = inspect.signature(getattr(module, name.split()[-1])).parameters
    kind = re.fullmatch(r"Unpack\[kinds\.(\w+)\]", parameters["options"].annotation)[1]
    options = {*parameters, *typing.get_type_hints(getattr(slicesort.options, kind))}
    assert len(flags) > 5
    assert {flag.replace("-", "_") for flag in flags} - options == {
        "help",
        *HOOK_FLAGS.get(name, ()),
    }


def test_the_examples_in_the_docstrings():
    for name in slicesort.__all__:
        for test in doctest.DocTestFinder().find(
            getattr(slicesort, name), name, globs=vars(slicesort)
        ):
            assert doctest.DocTestRunner().run(test).failed == 0
    assert doctest.DocTestFinder().find(slicesort.sort)[0].examples


def test_a_preset_comes_after_the_rules_and_a_merge_can_be_like_gits(tmp_path):
    plist = b"<dict><key>b</key><array><i>2</i><i>1</i></array><key>a</key><true/></dict>"
    source = tmp_path / "a.plist"
    source.write_bytes(plist)
    slicesort.sort(source, tmp_path / "sorted.plist", preset="plist", by="i => .")
    assert (tmp_path / "sorted.plist").read_bytes() == (
        b"<dict><key>a</key><true/><key>b</key><array><i>1</i><i>2</i></array></dict>"
    )

    texts = {
        "base": "<r><a/><b/></r>",
        "ours": "<r><a v='1'/><b/></r>",
        "theirs": "<r><b/><a/></r>",
    }
    for name, text in texts.items():
        (tmp_path / name).write_text(text)
    sides = [tmp_path / "ours", tmp_path / "theirs"]
    slicesort.merge(sides, tmp_path / "merged", base=tmp_path / "base", like_git=True)
    assert (tmp_path / "merged").read_text() == "<r><b/><a v='1'/></r>"
