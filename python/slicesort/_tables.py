"""Tables out and in, through Arrow's PyCapsule interface."""

from __future__ import annotations

import os
import sys
from collections.abc import Callable, Mapping
from typing import Any

from . import _native
from ._documents import Files
from ._errors import UsageError


class Table:
    """Rows that are made as they are read, within a memory limit of their own.

    Give it to anything that takes an Arrow stream: `pyarrow.table(t)`, `polars.DataFrame(t)`,
    `pandas.DataFrame.from_arrow(t)`, a DuckDB query, DataFusion's `register_table`, or
    `slicesort.sql`. Each reading runs it anew, and a failure is then the reader's own exception,
    with slicesort's message.
    """

    def __init__(self, plan: Callable[[], _native.Query], files: Files) -> None:
        """Tables come from `sql`, `read_xml` and the like."""
        self._plan, self._files = plan, files
        self._queries: dict[int, _native.Query] = {}
        self._rows: int | None = None
        self._query()

    @property
    def column_names(self) -> list[str]:
        """In order."""
        return [name for name, _ in self._query().columns()]

    def collect(self) -> Table:
        """Runs it now, and gives a table that holds the rows in memory, beyond any limit.

        A failure is one of slicesort's exceptions, with its file, line and column.
        """
        with self._files.raising_own_errors():
            query, rows = self._query().collect()
        collected = Table(lambda: query, Files())
        collected._rows = rows
        return collected

    def __arrow_c_schema__(self) -> object:
        return self._query().arrow_schema()

    def __arrow_c_stream__(self, requested_schema: object = None) -> object:
        """A `requested_schema` is a wish, which the interface lets a producer pass over."""
        return self._query().arrow_stream()

    def __datafusion_table_provider__(self, session: object = None) -> object:
        # Between major versions, the FFI's structures differ without a check.
        ours = _native.DATAFUSION_VERSION.split(".")[0]
        theirs = getattr(sys.modules.get("datafusion"), "__version__", ours)
        if theirs.split(".")[0] != ours:
            raise UsageError(
                f"slicesort's tables need datafusion {ours}, not {theirs}; "
                "with another, use the session's from_arrow()"
            )
        return self._query().table_provider()

    def __reduce__(self) -> Any:
        raise TypeError("a slicesort.Table cannot be pickled; make it where it is read")

    def __repr__(self) -> str:
        columns = ", ".join(f"{name!r}: {kind}" for name, kind in self._query().columns())
        rows = "not read yet" if self._rows is None else f"{self._rows} rows"
        return f"<slicesort.Table, {rows}: {columns}>"

    def _query(self) -> _native.Query:
        """A forked process lacks the threads of its parent's plan, so it makes its own."""
        process = os.getpid()
        if process not in self._queries:
            if self._queries and self._files.has_objects():
                raise UsageError("a table of a file object cannot be read after a fork")
            if any(query.has_written() for query in self._queries.values()):
                raise UsageError("after a fork, this table's script would run again; collect() it")
            with self._files.raising_own_errors():
                self._queries[process] = self._plan()
        return self._queries[process]


class Streams:
    """Opens another library's table, once for each time that a query scans it."""

    def __init__(self, name: str, table: Any) -> None:
        self.name, self._table, self._is_opened = name, _with_index_as_column(table), False
        self._is_one_shot = hasattr(table, "__next__") or hasattr(table, "read_next_batch")
        # A DuckDB connection has one stream open at a time.
        self.takes_turns = "duckdb" in type(table).__module__

    def open(self) -> object:
        if self._is_one_shot and self._is_opened:
            raise UsageError("it is a reader, which gives its rows only once; read_all() of it")
        self._is_opened = True
        return self._table.__arrow_c_stream__()


def _with_index_as_column(table: Any) -> Any:
    """pandas exports every index as a column, except one whose values happen to be a range."""
    pandas = sys.modules.get("pandas")
    if pandas and isinstance(table, pandas.DataFrame):
        name = table.index.name
        if isinstance(table.index, pandas.RangeIndex) and name not in (None, *table.columns):
            return table.reset_index(drop=True).assign(**{str(name): table.index.to_numpy()})
    return table


def is_table(value: object) -> bool:
    # A data frame's own attributes are its columns, so its class is asked.
    return hasattr(type(value), "__arrow_c_stream__")


class Given:
    """The tables that a query is given by name."""

    def __init__(self, tables: Mapping[str, object]) -> None:
        self._tables: dict[str, Table | Streams] = {}
        opened: dict[int, Streams] = {}
        for name, table in tables.items():
            if isinstance(table, Table):
                self._tables[name] = table
            elif is_table(table):
                self._tables[name] = opened.setdefault(id(table), Streams(name, table))
            else:
                kind = type(table).__name__
                remedy = "; collect() it" if hasattr(table, "collect") else ""
                raise TypeError(
                    f"the table {name!r} is a {kind}, which has no __arrow_c_stream__{remedy}"
                )

    def for_query(self) -> list[tuple[str, _native.Query | Streams]]:
        return [
            (name, table._query() if isinstance(table, Table) else table)
            for name, table in self._tables.items()
        ]
