"""SQL, and each of its table functions as a function."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, Literal, overload

from . import _native, _settings
from . import options as kinds
from ._calls import Request
from ._documents import Files, Source, format_of
from ._errors import UsageError, warn
from ._progress import show_through
from ._reports import Report
from ._settings import check_names
from ._tables import Given, Table, is_table
from .options import ArrowStream, Destination, Document, Path

if TYPE_CHECKING:
    from typing_extensions import Unpack

# What the table functions take as arguments. All other options are the session's.
_ARGUMENTS = (
    kinds.Rows.__optional_keys__ | kinds.Content.__optional_keys__
) - kinds.Rules.__optional_keys__


@overload
def sql(
    query: str,
    /,
    tables: Mapping[str, ArrowStream] | None = None,
    *,
    output: Destination,
    format: Literal["table", "csv", "json", "jsonl"] | None = None,
    **tables_and_options: Any,
) -> Report: ...
@overload
def sql(
    query: str, /, tables: Mapping[str, ArrowStream] | None = None, **tables_and_options: Any
) -> Table: ...
def sql(
    query: str, /, tables: Mapping[str, ArrowStream] | None = None, **tables_and_options: Any
) -> Table | Report:
    """Runs SQL that has `ORDER BY HIERARCHY`, XML as tables, and paths in quotes as tables.

    A keyword whose value is a table gives that table its name, as does `tables`. The other
    keywords are those of `options.Query`.

    `query` may be a script. A query at its end runs when the result is read, and all other
    statements run at once. With an `output`, the result is written as `slicesort sql -o` writes
    it, in the given `format`, and a report is returned.

    >>> sql("SELECT id FROM (VALUES (2, 1), (1, NULL)) t (id, parid) ORDER BY HIERARCHY").collect()
    <slicesort.Table, 2 rows: 'id': Int64>
    """
    if is_table(tables):
        tables, tables_and_options = None, {**tables_and_options, "tables": tables}
    named, options = dict(tables or {}), {}
    for name, value in tables_and_options.items():
        is_option = name in kinds.Script.__optional_keys__ or name in ("output", "format")
        is_plain = isinstance(value, str | int | None)
        if is_table(value) or not (is_option or is_plain):
            named[name] = value
        else:
            options[name] = value
    script, given = _settings.text("query", query), Given(named)
    output, style = options.pop("output", None), options.pop("format", None)
    if output is not None:
        check_names("sql", options, kinds.Script)
        style = style or format_of(output, "csv", "json", "jsonl", "parquet", "arrow", "xml")
        style = None if style is None else _settings.text("format", style)
        request = Request("sql", text=script, tables=given.for_query(), style=style)
        return request.write(output, options)
    if style is not None:
        raise UsageError("format needs an output")
    check_names("sql", options, kinds.Query)
    return _table(script, options, Files(), given=given)


def read_xml(inputs: Document | Iterable[Document], **options: Unpack[kinds.Rows]) -> Table:
    """The rows that `export` would write. Paths may be globs or folders.

    The inputs are read once now, to infer the columns, unless `schema` is given.

    >>> read_xml(b"<r><a id='7'><b>x</b></a></r>", rows="a").column_names
    ['_id', 'b']
    """
    check_names("read_xml", options, kinds.Rows)
    files = Files()
    return _call("read_xml", files, {"path": files.sources(inputs)}, options)


def xml_nodes(inputs: Document | Iterable[Document], **options: Unpack[kinds.Reading]) -> Table:
    """A row for each element: id, parid, level, name, namespace, attributes, text and path."""
    check_names("xml_nodes", options, kinds.Reading)
    files = Files()
    return _call("xml_nodes", files, {"path": files.sources(inputs)}, options)


def xml_slice(
    inputs: Document | Iterable[Document], level: int, **options: Unpack[kinds.Rules]
) -> Table:
    """The parid, key, id and payload of one level. The root's is 0."""
    check_names("xml_slice", options, kinds.Rules)
    files, arguments = Files(), {"level": [str(_settings.count("level", level))]}
    return _call("xml_slice", files, {"path": files.sources(inputs)}, options, arguments)


def xml_diff(
    old: Document, new: Document, *, leaves: bool | None = None, **options: Unpack[kinds.Content]
) -> Table:
    """The changes that `diff` would list, or with `leaves` the class of every leaf.

    `leaves` defaults to `ordered`.
    """
    check_names("xml_diff", options, kinds.Content)
    files = Files()
    documents = {"old": [files.source(old)], "new": [files.source(new)]}
    given = [] if leaves is None else [str(_settings.flag("leaves", leaves)).lower()]
    return _call("xml_diff", files, documents, options, {"leaves": given})


def xml_store(folder: Path, **options: Unpack[kinds.Resources]) -> Table:
    """A row for each element of a store, with its lasting `id` and its `doc_order`."""
    check_names("xml_store", options, kinds.Resources)
    return _call("xml_store", Files(), {"dir": [_settings.path("folder", folder)]}, options)


def xml_archive(folder: Path, **options: Unpack[kinds.Resources]) -> Table:
    """A row for each node of an archive, with the versions that have it."""
    check_names("xml_archive", options, kinds.Resources)
    return _call("xml_archive", Files(), {"dir": [_settings.path("folder", folder)]}, options)


def hierarchy_nodes(
    table: ArrowStream | Path,
    *,
    id: str | Sequence[str] | None = None,
    parent: str | Sequence[str] | None = None,
    order_by: str | None = None,
    start: str | None = None,
    max_level: int | None = None,
    subtree: str | Sequence[str] | None = None,
    path: str | Sequence[str] | None = None,
    columns: str | Sequence[str] | None = None,
    parents: Literal["one", "many"] | None = None,
    cycles: Literal["error", "break"] | None = None,
    orphans: Literal["root", "skip", "error"] | None = None,
    max_rows: int | None = None,
    **options: Unpack[kinds.Resources],
) -> Table:
    """The rows of a table or a file, each before its descendants.

    It adds the columns tree_rank, tree_level, tree_size, tree_is_leaf and tree_root. `id` and
    `parent` name columns, and default to id and parid or parent_id. `order_by` is SQL that orders
    siblings, such as `"salary DESC, name"`. `start` is SQL that picks the roots. `subtree` and
    `path` are aggregates in SQL, such as `"sum(pay) AS payroll"`. `orphans` says what becomes of
    a row whose parent is no row's id. All arguments are those of the SQL function.
    """
    check_names("hierarchy_nodes", options, kinds.Resources)
    counts = {"max_level": max_level, "max_rows": max_rows}
    named = {"id": id, "parent": parent, "order_by": order_by, "start": start}
    named |= {"subtree": subtree, "path": path, "columns": columns}
    named |= {"parents": parents, "cycles": cycles}
    named |= {key: str(_settings.count(key, n)) for key, n in counts.items() if n is not None}
    query = "SELECT * FROM hierarchy_nodes"
    if orphans is not None:
        query = f"SET slicesort.orphans = {_literal('orphans', orphans)}; {query}"
    return _of_tables(query, {"input": table}, named, options)


def hierarchy_check(
    table: ArrowStream | Path,
    *,
    id: str | Sequence[str] | None = None,
    parent: str | Sequence[str] | None = None,
    parents: Literal["one", "many"] | None = None,
    **options: Unpack[kinds.Resources],
) -> Table:
    """A row for each repeated id, orphan, cycle and null id: its problem, id, parent and rows."""
    check_names("hierarchy_check", options, kinds.Resources)
    named = {"id": id, "parent": parent, "parents": parents}
    return _of_tables("SELECT * FROM hierarchy_check", {"input": table}, named, options)


def sort_table(
    table: ArrowStream | Path,
    by: kinds.Texts | None = None,
    *,
    depth: int | None = None,
    sort_members: bool | None = None,
    **options: Unpack[kinds.Resources],
) -> Table:
    """The table with its rows and its lists sorted, at every depth. Its schema stays as it is.

    The pattern `/*` matches the rows, and a list's items have the name of its column or field.

    >>> sort_table(sql("SELECT [3, 1, 2] AS sizes"), by="sizes => . desc").column_names
    ['sizes']
    """
    check_names("sort_table", options, kinds.Resources)
    named = {"by": by, "depth": depth, "sort_members": sort_members}
    return _of_tables("SELECT * FROM sort_table", {"input": table}, named, options)


def diff_tables(
    old: ArrowStream | Path,
    new: ArrowStream | Path,
    by: kinds.Texts | None = None,
    *,
    ordered: bool | None = None,
    ignore: kinds.Texts | None = None,
    tolerance: float | None = None,
    depth: int | None = None,
    **options: Unpack[kinds.Resources],
) -> Table:
    """The changes that `diff` would list: each with its op, its path, and old and new as JSON.

    The order of rows and lists does not count unless `ordered`. `by` tells which row or item is
    which. The tables are equal if there is no change.
    """
    check_names("diff_tables", options, kinds.Resources)
    named = {"by": by, "ordered": ordered, "ignore": ignore, "tolerance": tolerance, "depth": depth}
    return _of_tables("SELECT * FROM diff_tables", {"old": old, "new": new}, named, options)


class _SortNested:
    """The SQL function `sort_nested`, for a session of DataFusion's own Python package.

    `context.register_udf(datafusion.udf(slicesort.sort_nested))` adds it.
    """

    def __datafusion_scalar_udf__(self) -> object:
        return _native.sort_nested()


sort_nested = _SortNested()


def _of_tables(
    query: str,
    tables: Mapping[str, ArrowStream | Path],
    named: Mapping[str, object],
    options: Mapping[str, object],
) -> Table:
    """The result of `query`, which ends in the name of a function of `tables` and `named`."""
    streams = {key: table for key, table in tables.items() if is_table(table)}
    names = [
        key if is_table(table) else _settings.text("table", _settings.path("table", table))
        for key, table in tables.items()
    ]
    arguments = {
        key: list(value) if isinstance(value, list | tuple) else _settings.texts_of(key, value)
        for key, value in named.items()
    }
    quoted = ", ".join('"' + name.replace('"', '""') + '"' for name in names)
    return _table(f"{query}({quoted}{_named(arguments)})", options, Files(), given=Given(streams))


def _call(
    function: str,
    files: Files,
    documents: Mapping[str, Sequence[Source]],
    options: Mapping[str, object],
    arguments: Mapping[str, list[str]] | None = None,
) -> Table:
    given = [source for some in documents.values() for source in some]
    documents = {key: files.apart_from_paths(list(some), given) for key, some in documents.items()}
    named = {
        parameter: [source if isinstance(source, str) else source[0] for source in sources]
        for parameter, sources in documents.items()
    }
    named |= arguments or {}
    named |= {key: _settings.texts_of(key, options[key]) for key in _ARGUMENTS & options.keys()}
    script = f"SELECT * FROM {function}({_named(named).removeprefix(', ')})"
    rest = {name: value for name, value in options.items() if name not in _ARGUMENTS}
    sources = [source for some in documents.values() for source in some]
    return _table(script, rest, files, documents=sources)


def _named(arguments: Mapping[str, list[str]]) -> str:
    """Arguments in SQL, each after a comma. One without a value is left out."""
    parts = []
    for name, values in arguments.items():
        literals = ", ".join(_literal(name, value) for value in values)
        if values:
            parts.append(f', "{name}" => ' + (literals if len(values) == 1 else f"[{literals}]"))
    return "".join(parts)


def _literal(name: str, value: object) -> str:
    return "'" + _settings.text(name, value).replace("'", "''") + "'"


def _table(
    script: str,
    options: Mapping[str, object],
    files: Files,
    *,
    given: Given | None = None,
    documents: Sequence[Source] = (),
) -> Table:
    settings, progress = _settings.settings_of(options), show_through(options.get("progress"))
    tell = (lambda _: None) if options.get("quiet") else warn

    def plan() -> _native.Query:
        tables = given.for_query() if given else []
        return _native.Query(script, tables, documents, settings, progress, tell)

    return Table(plan, files)
