"""Joins XML with a table of a DataFusion session of one's own, and walks a hierarchy there."""

from pathlib import Path

import slicesort
from datafusion import SessionContext

company = Path(__file__).parent.parent / "examples/data/staff.xml"
context = SessionContext()
context.from_pydict({"region": ["North", "Coast"], "budget": [70_000, 100_000]}, name="budgets")

# Each of these tables keeps its own memory limit, whatever the session's.
employees = slicesort.read_xml(company, rows="employee", carry="region=../@name", memory="128MiB")
context.register_table("employees", employees)
context.sql("""
    SELECT region, budget - sum(CAST(salary AS DECIMAL(9, 2))) AS left_over
    FROM employees JOIN budgets USING (region)
    GROUP BY region, budget ORDER BY region
""").show()

# This session knows no ORDER BY HIERARCHY, so the table brings its rank along.
outline = slicesort.hierarchy_nodes(slicesort.xml_nodes(company), order_by="name")
context.register_table("outline", outline)
context.sql("SELECT path, text FROM outline WHERE tree_is_leaf ORDER BY tree_rank LIMIT 4").show()
