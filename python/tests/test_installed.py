"""What the wheel brings besides the functions, and the examples."""

import importlib.metadata
import os
import signal
import subprocess
import sys
import sysconfig
from pathlib import Path

import pytest
import slicesort

COMMAND = Path(sysconfig.get_path("scripts"), "slicesort")
EXAMPLES = Path(__file__).parents[2] / "python-examples"
PRINTS = {
    "dumps_to_duckdb.py": "sorting: 2, from j-078",
    "nightly_load.py": "E-2: 120.50 EUR, Rent January\nE-3: 42.00 CHF, Seeds\n",
    "organisation_chart.py": "\n  Operations: 160,000\n    Planner: 47,000\n",
    "changes_between_dumps.py": "/catalog/product[@sku='A-100']/price",
    "xml_in_datafusion.py": "Coast",
}


def test_the_command_and_its_exit_codes():
    def run(*arguments):
        xml = b"<r><b/><a/></r>"
        done = subprocess.run([COMMAND, *arguments], input=xml, capture_output=True, check=False)
        return done.returncode, done.stdout

    assert run("sort", "-") == (0, b"<r><a/><b/></r>")
    assert run("sort", "--check", "-") == (1, b"")
    assert run("sort", "none.xml") == run("sort", "--nonsense") == (2, b"")
    assert run("--version") == (0, f"slicesort {slicesort.__version__}\n".encode())


def test_the_command_cleans_up_after_ctrl_c(folder):
    with subprocess.Popen([COMMAND, "shred", "-", "-o", "slices"], stdin=subprocess.PIPE) as child:
        child.stdin.write(b"<r>" + b"<a/>" * 500_000)
        child.stdin.flush()
        assert os.listdir(folder) != []
        child.send_signal(signal.SIGINT)
        assert child.wait() == -signal.SIGINT
    assert os.listdir(folder) == []


def test_one_wheel_serves_all_versions_has_types_and_needs_nothing():
    package = importlib.metadata.distribution("slicesort")
    assert "-abi3-" in package.read_text("WHEEL")
    assert {"py.typed", "_native.pyi"} <= {file.name for file in package.files}
    assert not package.requires


def test_the_stub_matches_the_compiled_module():
    subprocess.run([sys.executable, "-m", "mypy.stubtest", "slicesort._native"], check=True)


@pytest.mark.parametrize("example", sorted(path.name for path in EXAMPLES.glob("*.py")))
def test_an_example(example):
    output = subprocess.check_output([sys.executable, "-W", "error", EXAMPLES / example], text=True)
    assert PRINTS[example] in output
