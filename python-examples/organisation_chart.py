"""Prints an organisation chart from a data frame of posts and the posts above them."""

import polars
import slicesort

posts = polars.DataFrame(
    {
        "id": [4, 2, 6, 1, 5, 3],
        "boss": [2, 1, 3, None, 2, 1],
        "title": ["Buyer", "Operations", "Analyst", "Director", "Planner", "Finance"],
        "salary": [41_000, 72_000, 52_000, 95_000, 47_000, 78_000],
    }
)

# The ranks of a subtree follow its root's without a gap, so its payroll is a sum over a range.
query = """
    WITH chart AS (
        SELECT * FROM hierarchy_nodes(posts, id => 'id', parent => 'boss', order_by => 'salary DESC')
    )
    SELECT head.title, head.tree_level, sum(member.salary) AS payroll
    FROM chart head JOIN chart member
        ON member.tree_rank >= head.tree_rank AND member.tree_rank < head.tree_rank + head.tree_size
    GROUP BY head.tree_rank, head.title, head.tree_level
    ORDER BY head.tree_rank
"""
for title, level, payroll in polars.DataFrame(slicesort.sql(query, posts=posts)).iter_rows():
    print(f"{'  ' * level}{title}: {payroll:,}")
