"""Shuffled orders with their lines, the peers' sorts of both, and a comparison of results."""

import sys

# Each command imports its own libraries, so that no peer is timed while it loads another.

# Ties keep their order, as they do in slicesort.
SORT = """
COPY (
  SELECT * REPLACE (
    list_select(line, list_grade_up([-item.price FOR item IN line])) AS line)
  FROM {reader}($source) ORDER BY id
) TO $destination ({options})
"""


def generate(count: str, lines_file: str, parquet_file: str) -> None:
    """Each order has 1 to 6 lines."""
    import numpy
    import polars
    import pyarrow.parquet

    rows, random = int(count), numpy.random.default_rng(2012)
    offsets = numpy.concatenate([[0], numpy.cumsum(random.integers(1, 7, rows))])
    items = int(offsets[-1])

    def texts(prefix: str, choices: int, length: int) -> pyarrow.Array:
        return (prefix + polars.Series(random.integers(0, choices, length)).cast(str)).to_arrow()

    fields = {
        "id": numpy.arange(items) - numpy.repeat(offsets[:-1], numpy.diff(offsets)) + 1,
        "sku": texts("SKU-", 1_000_000, items).cast(pyarrow.string()),
        "quantity": random.integers(1, 20, items),
        "price": random.integers(100, 100_000, items) / 100,
    }
    lines = pyarrow.StructArray.from_arrays(list(map(pyarrow.array, fields.values())), list(fields))
    columns = {
        "id": random.permutation(rows),
        "customer": texts("customer-", 500_000, rows).cast(pyarrow.string()),
        "status": random.choice(["open", "paid", "shipped", "returned"], rows),
        "note": texts("deliver to gate ", 100, rows).cast(pyarrow.string()),
        "line": pyarrow.ListArray.from_arrays(offsets.astype(numpy.int32), lines),
    }
    pyarrow.parquet.write_table(pyarrow.table(columns), parquet_file)
    polars.read_parquet(parquet_file).write_ndjson(lines_file)


def with_duckdb(source: str, destination: str) -> None:
    import duckdb

    is_json = source.endswith(".jsonl")
    query = SORT.format(
        reader="read_json" if is_json else "read_parquet",
        options="FORMAT json" if is_json else "FORMAT parquet, COMPRESSION snappy",
    )
    duckdb.execute("SET enable_progress_bar = false")
    duckdb.execute(query, {"source": source, "destination": destination})


def with_polars(source: str, destination: str) -> None:
    import polars

    item = polars.element()
    by_price = item.sort_by(item.struct.field("price"), descending=True, maintain_order=True)
    orders = polars.scan_parquet(source).with_columns(polars.col("line").list.eval(by_price))
    orders.sort("id").sink_parquet(destination, compression="snappy")


def compare(first: str, second: str) -> None:
    import polars

    read = polars.read_ndjson if first.endswith(".jsonl") else polars.read_parquet
    if not read(first).equals(read(second)):
        sys.exit(f"{first} and {second} differ")


if __name__ == "__main__":
    command, *arguments = sys.argv[1:]
    globals()[command](*arguments)
