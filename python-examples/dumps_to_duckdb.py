"""Turns a folder of XML dumps into one sorted Parquet file, and queries that with DuckDB.

python dumps_to_duckdb.py [FOLDER]
"""

import sys
import tempfile
from pathlib import Path

import duckdb
import slicesort

dumps = Path(sys.argv[1]) if sys.argv[1:] else Path(__file__).parent / "data/dumps"

with tempfile.TemporaryDirectory() as folder:
    articles = Path(folder, "articles.parquet")
    # The dumps may be compressed, and far larger than this memory.
    slicesort.export(
        dumps, articles, rows="article", by=["article => @key", "topic => ."], memory="256MiB"
    )
    query = """
        SELECT name, count(*) AS articles, min(_key) AS first_key
        FROM read_parquet($path), unnest(topic) AS topics (name)
        GROUP BY name ORDER BY articles DESC, name
    """
    for name, count, first_key in duckdb.execute(query, {"path": str(articles)}).fetchall():
        print(f"{name}: {count}, from {first_key}")
