"""A shuffled table of one tree, DuckDB's recursive queries over it, and a comparison of results."""

import sys

import duckdb
import numpy
import pyarrow
import pyarrow.parquet

QUERY = """
COPY (
  WITH RECURSIVE staff AS (FROM read_parquet($source)), tree AS (
    SELECT id, parent, name, [(name, id)] AS path FROM staff WHERE parent IS NULL
    UNION ALL
    SELECT s.id, s.parent, s.name, list_append(tree.path, (s.name, s.id))
    FROM staff s JOIN tree ON s.parent = tree.id)
  SELECT id, parent, name FROM tree ORDER BY path
) TO $destination (FORMAT parquet, COMPRESSION zstd)
"""

ROLL_UP = """
COPY (
  WITH RECURSIVE staff AS (FROM read_parquet($source)), tree AS MATERIALIZED (
    SELECT id, name AS trail, [(name, id)] AS path FROM staff WHERE parent IS NULL
    UNION ALL
    SELECT s.id, trail || '/' || s.name, list_append(tree.path, (s.name, s.id))
    FROM staff s JOIN tree ON s.parent = tree.id),
  totals AS (
    SELECT step[2] AS id, sum(pay)::BIGINT AS payroll, count(*) AS heads
    FROM (SELECT unnest(path) AS step, id % 1000 AS pay FROM tree) GROUP BY ALL)
  SELECT id, payroll, heads, trail FROM tree JOIN totals USING (id) ORDER BY path
) TO $destination (FORMAT parquet, COMPRESSION zstd)
"""


def generate(count: str, destination: str) -> None:
    """Level by level, each parent has 1 to 13 children. Ids say nothing of the order."""
    rows, random = int(count), numpy.random.default_rng(2012)
    fan_outs = random.integers(1, 14, rows // 4 + 1)
    parents = numpy.repeat(numpy.arange(len(fan_outs)), fan_outs)[: rows - 1]
    ids, places = random.permutation(rows), random.permutation(rows)
    letters = random.integers(ord("a"), ord("z") + 1, rows * 10, dtype=numpy.uint8)
    names = pyarrow.FixedSizeBinaryArray.from_buffers(
        pyarrow.binary(10), rows, [None, pyarrow.py_buffer(letters)]
    )
    parent_ids = ids[numpy.concatenate([[0], parents])]
    columns = {
        "id": ids[places],
        "parent": pyarrow.array(parent_ids[places], mask=places == 0),
        "name": names.cast(pyarrow.string()),
    }
    pyarrow.parquet.write_table(pyarrow.table(columns), destination)


def order(source: str, destination: str, query: str = QUERY) -> None:
    duckdb.execute("SET enable_progress_bar = false")
    duckdb.execute(query, {"source": source, "destination": destination})


def roll_up(source: str, destination: str) -> None:
    order(source, destination, ROLL_UP)


def compare(first: str, second: str) -> None:
    ours, theirs = (pyarrow.parquet.read_table(path) for path in (first, second))
    if not ours.cast(theirs.schema).equals(theirs):
        sys.exit(f"{first} and {second} differ")


if __name__ == "__main__":
    command, *arguments = sys.argv[1:]
    globals()[command](*arguments)
