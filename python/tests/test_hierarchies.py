"""Hierarchies, beside DuckDB's recursive queries."""

import random
from decimal import Decimal

import duckdb
import pyarrow
import pyarrow.parquet
import slicesort

EXPLODED = """
WITH RECURSIVE tree AS (
  SELECT part, [line] AS lines, part::VARCHAR AS trail, qty AS need, price
  FROM parts WHERE {start}
  UNION ALL
  SELECT p.part, list_append(lines, p.line), trail || '/' || p.part, need * p.qty, p.price
  FROM parts p JOIN tree ON p.assembly = tree.part)
SELECT a.part, len(a.lines) - 1 AS tree_level, a.trail, a.need, sum(b.price) AS worth
FROM tree a JOIN tree b ON b.lines[:len(a.lines)] = a.lines
GROUP BY a.part, a.lines, a.trail, a.need ORDER BY a.lines
"""


def bill_of_materials():
    """Parts in five layers, each of which goes into up to three parts of the layer above."""
    rng = random.Random(7)
    links = [
        (part, assembly)
        for part in range(50)
        for assembly in (
            {part // 10 * 10 - rng.randint(1, 10) for _ in range(3)} if part >= 10 else {None}
        )
    ]
    rng.shuffle(links)
    return pyarrow.table(
        {
            "line": range(len(links)),
            "part": [part for part, _ in links],
            "assembly": [assembly for _, assembly in links],
            "qty": [rng.randint(1, 5) for _ in links],
            "price": [Decimal(rng.randint(1, 9999)).scaleb(-2) for _ in links],
        }
    )


def recursive_result(start):
    connection = duckdb.connect()
    connection.register("parts", bill_of_materials())
    return connection.sql(EXPLODED.format(start=start)).to_arrow_table().to_pylist()


def test_an_exploded_bill_of_materials_is_that_of_a_recursive_query():
    for start in [None, "part IN (3, 21, 38)"]:
        ours = slicesort.hierarchy_nodes(
            bill_of_materials(),
            id="part",
            parent="assembly",
            order_by="line",
            parents="many",
            start=start,
            subtree="sum(price) AS worth",
            path=["string_agg(part, '/') AS trail", "product(qty) AS need"],
        )
        expected = recursive_result(start or "assembly IS NULL")
        assert len(expected) > 20
        assert pyarrow.table(ours).select(list(expected[0])).to_pylist() == expected


def test_connect_by_has_the_rows_of_a_recursive_query():
    query = """SELECT part, LEVEL - 1 AS tree_level,
        ltrim(SYS_CONNECT_BY_PATH(part, '/'), '/') AS trail
        FROM parts START WITH part < 4 CONNECT BY PRIOR part = assembly ORDER SIBLINGS BY line"""
    ours, theirs = slicesort.sql(query, parts=bill_of_materials()), recursive_result("part < 4")
    expected = [{key: row[key] for key in ("part", "tree_level", "trail")} for row in theirs]
    assert pyarrow.table(ours).to_pylist() == expected


def test_a_check_has_keys_of_several_columns():
    table = pyarrow.table({"tenant": ["a", "b", "b"], "id": [1, 1, 2], "boss": [None, None, 7]})
    found = slicesort.hierarchy_check(table, id=["tenant", "id"], parent=("tenant", "boss"))
    [flaw] = pyarrow.table(found).to_pylist()
    assert (flaw["problem"], list(flaw["parent"].values())) == ("orphan", ["b", 7])


def test_other_readers_take_the_deepest_nested_parquet():
    chain = pyarrow.table({"id": range(99), "parid": [None, *range(98)]})
    query = "SELECT id FROM hierarchy_nodes(chain, max_level => 24)"
    slicesort.sql(f"COPY ({query}) TO 'deep.parquet' OPTIONS (nest 'children')", chain=chain)
    expected = {"id": 24}
    for level in reversed(range(24)):
        expected = {"id": level, "children": [expected]}
    assert pyarrow.parquet.read_table("deep.parquet").to_pylist() == [expected]
    assert duckdb.sql("FROM 'deep.parquet'").fetchall() == [tuple(expected.values())]
