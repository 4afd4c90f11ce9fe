import random

import pytest


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    """Each test works in a folder of its own, which is also where slicesort spills."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("TMPDIR", str(tmp_path))
    return tmp_path


@pytest.fixture(scope="session")
def large():
    """About 12 MB of shuffled records, and the same sorted by `@id number`."""
    records = [f'\n<a id="{n}"><b>{"x" * 200}</b></a>' for n in range(50_000)]
    shuffled = random.Random(1).sample(records, len(records))
    return tuple(f"<r>{''.join(part)}\n</r>".encode() for part in (shuffled, records))
