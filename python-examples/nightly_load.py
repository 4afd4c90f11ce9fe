"""Loads a night's delivery of bank statements into DuckDB, as docs/etl.md describes.

python nightly_load.py
"""

import shutil
import tempfile
from pathlib import Path

import duckdb
import slicesort

data = Path(__file__).parent / "data"

with tempfile.TemporaryDirectory() as name:
    folder = Path(name)
    # The delivery has two versions of the format, and one statement that was cut off.
    shutil.make_archive(str(folder / "drop/0105"), "zip", data / "statements")

    report = slicesort.export(
        folder / "drop/*.zip",
        folder / "warehouse",
        rows="Ntry",
        by="Ntry => Ref",
        xsd=data / "statement.xsd",
        carry="account=Stmt/Acct",
        tables=True,
        ignore_namespaces=True,
        on_error="skip",
        rejects=folder / "bad.jsonl",
        report=folder / "run.json",
        quiet=True,
    )
    print(f"{report.rows} entries; skipped: {(folder / 'bad.jsonl').read_text()}")

    database = duckdb.connect()
    database.execute((folder / "warehouse/tables.sql").read_text())
    # Parents come first, so the foreign keys hold all along.
    for file in report.files:
        database.read_parquet(file.path).insert_into(f'"{Path(file.path).stem}"')

    query = """
        SELECT Ref, Amt, Amt___Ccy, string_agg(note._VALUE, ' ' ORDER BY note._position)
        FROM Ntry LEFT JOIN Ntry__Note AS note ON note._parent_id = Ntry._id
        GROUP BY ALL ORDER BY Ref
    """
    for reference, amount, currency, notes in database.execute(query).fetchall():
        print(f"{reference}: {amount} {currency}, {notes or 'no note'}")
