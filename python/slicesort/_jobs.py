"""The commands that write a document, a table or a list of changes."""

from __future__ import annotations

import io
from collections.abc import Iterable
from typing import TYPE_CHECKING

from . import options as kinds
from ._calls import Request, for_changes, for_rows
from ._errors import UsageError
from ._reports import Report
from ._settings import check_names, flag, path
from .options import Destination, Document, Path

if TYPE_CHECKING:
    from typing_extensions import Unpack


def sort(
    input: Document,
    output: Destination | None = None,
    *,
    check: bool = False,
    in_place: bool = False,
    **options: Unpack[kinds.Sort],
) -> Report:
    """Writes the bytes of `input` in sorted order.

    Without `by` or `rules`, the rule is `name(), attributes(), text(), fields()`. Without an
    `output`, the result is the report's `output`. `check` writes nothing, and the report's
    `disorder` is None if the input is sorted. `in_place` replaces a file unless it is sorted.

    >>> sort(b"<r><a id='10'/><a id='9'/></r>", by="a => @id number").output
    b"<r><a id='9'/><a id='10'/></r>"
    """
    check_names("sort", options, kinds.Sort)
    if flag("check", check) + flag("in_place", in_place) + (output is not None) > 1:
        raise UsageError("give only one of output, check and in_place")
    if not options.get("canonical") and any(map(options.get, ("ordered", "comments", "ignore"))):
        raise UsageError("ordered, comments and ignore need canonical; sort only moves bytes")
    if in_place:
        return Request("sort_in_place", place=path("an input in place", input)).run(options)
    if check:
        return Request("check").reading(input).run(options)
    return Request("sort").reading(input).write(output, options)


def export(
    inputs: Document | Iterable[Document],
    output: Destination | None = None,
    **options: Unpack[kinds.Export],
) -> Report:
    """Writes documents as a nested table, or flat `tables`: Parquet, Arrow IPC, JSON Lines or CSV.

    Paths may be globs, folders or archives. Rows and their lists follow `by`, and without a rule
    keep their order.

    >>> export(b"<r><a id='7'>x</a></r>", format="jsonl").output
    b'{"_id":7,"_VALUE":"x"}\\n'
    """
    check_names("export", options, kinds.Export)
    return Request("export").reading_all(inputs).write(output, for_rows(options, output))


def schema(
    inputs: Document | Iterable[Document],
    output: Destination | None = None,
    *,
    check: bool = False,
    **options: Unpack[kinds.Schema],
) -> Report:
    """Writes the schema that `export` would use, as a file for the option `schema`.

    With `check` it writes nothing, and the report's `schema_changes` tell what `extend` lacks.
    """
    check_names("schema", options, kinds.Schema)
    if flag("check", check):
        if output is not None or options.get("extend") is None:
            raise UsageError("check needs extend, and takes no output")
        output = io.BytesIO()
    return Request("schema").reading_all(inputs).write(output, options)


def shred(
    input: Document, output: Path, *, sorted: bool = False, **options: Unpack[kinds.Ruled]
) -> Report:
    """Writes a folder with a Parquet table for each level, whose rows are `sorted` if asked."""
    check_names("shred", options, kinds.Ruled)
    job = "shred_sorted" if flag("sorted", sorted) else "shred"
    return Request(job, place=path("output", output)).reading(input).run(options)


def stitch(
    folder: Path, output: Destination | None = None, **options: Unpack[kinds.Export]
) -> Report:
    """Writes the document that `shred` made `folder` of: as XML, or as `export` would."""
    check_names("stitch", options, kinds.Export)
    return Request("stitch", place=path("folder", folder)).write(output, for_rows(options, output))


def diff(
    old: Document,
    new: Document,
    output: Destination | None = None,
    **options: Unpack[kinds.DiffRows],
) -> Report:
    """Writes the changes that make `old` into `new`. The report's `changes` counts them.

    With `rows`, it writes a typed row with `_op` for each such element that has changed. For the
    other changes as a table, see `xml_diff`.

    >>> diff(b"<r><a/><b/></r>", b"<r><b/><c/><a/></r>").changes
    Changes(inserts=1, deletes=0, updates=0, moves=0)
    """
    check_names("diff", options, kinds.DiffRows)
    if options.get("rows") is not None:
        if any(options.get(name) for name in ("summary", "color")):
            raise UsageError("rows writes a table, so summary and color cannot go with it")
        return Request("diff_rows").reading(old, new).write(output, for_rows(options, output))
    return Request("diff").reading(old, new).write(output, for_changes(options, output))


def patch(
    old: Document,
    changes: Document,
    output: Destination | None = None,
    **options: Unpack[kinds.Patch],
) -> Report:
    """Writes `old` with the `changes` that `diff` wrote as JSON Lines or Parquet."""
    check_names("patch", options, kinds.Patch)
    return Request("patch").reading(old, changes).write(output, options)


def merge(
    inputs: Document | Iterable[Document],
    output: Destination | None = None,
    *,
    base: Document | None = None,
    **options: Unpack[kinds.Merge],
) -> Report:
    """Unites documents. Differing values raise `ConflictError`, unless `on_conflict` picks a side.

    With a `base`, the inputs are ours and theirs, and the merge honours their deletions.

    >>> merge([b"<r><a id='1' x='2'/></r>", b"<r><a id='1'><b/></a></r>"]).output
    b"<r><a id='1' x='2'><b/></a></r>"
    """
    check_names("merge", options, kinds.Merge)
    if base is None:
        return Request("merge").reading_all(inputs).write(output, options)
    request = Request("merge_with_base").reading(base).reading_all(inputs)
    if len(request.inputs) != 3:
        raise UsageError("base takes two inputs: ours, and then theirs")
    return request.write(output, options)


def update(
    input: Document,
    batch: Document,
    output: Destination | None = None,
    **options: Unpack[kinds.Update],
) -> Report:
    """Writes `input` with the inserts, changes and deletes of `batch`, which has its shape."""
    check_names("update", options, kinds.Update)
    return Request("update").reading(input, batch).write(output, options)
