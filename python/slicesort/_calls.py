"""Running one job in the compiled half."""

from __future__ import annotations

import io
import sys
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from . import _native
from ._documents import Files, Source, Target, format_of
from ._errors import Conflict, ConflictError, UsageError, warn
from ._progress import show_through
from ._reports import Report, report_of
from ._settings import flag, settings_of

if TYPE_CHECKING:
    from ._tables import Streams


@dataclass
class Request:
    """A job and its operands. Each job reads those that it needs."""

    job: str
    files: Files = field(default_factory=Files)
    inputs: list[Source] = field(default_factory=list)
    output: Target | None = None
    place: str = ""
    versions: Sequence[int] = ()
    text: str = ""
    tables: Sequence[tuple[str, _native.Query | Streams]] = ()
    style: str | None = None

    def reading(self, *documents: object) -> Request:
        self.inputs += map(self.files.source, documents)
        return self

    def reading_all(self, documents: object) -> Request:
        self.inputs += self.files.sources(documents)
        return self

    def outcome(self, options: Mapping[str, object]) -> Any:
        conflicts: list[tuple[str, str]] = []
        progress = show_through(options.get("progress"))
        try:
            with self.files.raising_own_errors():
                return _native.run(self, settings_of(options), progress, conflicts)
        except ConflictError as error:
            error.conflicts = tuple(Conflict(*conflict) for conflict in conflicts)
            raise

    def run(self, options: Mapping[str, object]) -> Report:
        return _tell(self.outcome(options), b"", options)

    def write(self, output: object, options: Mapping[str, object]) -> Report:
        """Without an `output`, the result is kept in the report."""
        kept = io.BytesIO() if output is None else None
        self.output = self.files.target(output if kept is None else kept)
        summary = self.outcome(options)
        if hasattr(output, "flush"):
            output.flush()
        return _tell(summary, b"" if kept is None else kept.getvalue(), options)


def for_rows(options: Mapping[str, object], output: object) -> dict[str, object]:
    """The options of an export."""
    named = format_of(output, "parquet", "arrow", "arrows", "jsonl")
    return {**options, "format": options.get("format") or named}


def for_changes(options: Mapping[str, object], output: object) -> dict[str, object]:
    """The options of a diff, whose `format` is not a table's."""
    rest = dict(options)
    style, color = rest.pop("format", None), rest.pop("color", None)
    if color not in (None, "auto", "always", "never"):
        raise UsageError(f'color must be one of "auto", "always", "never", not {color!r}')
    if flag("summary", rest.get("summary")):
        if style is not None:
            raise UsageError("summary cannot go with format")
        return rest
    style = style or format_of(output, "parquet", "jsonl")
    if color == "always" and style in (None, "text"):
        return {**rest, "color": color}
    return {**rest, "diff_format": style}


def _tell(summary: dict[str, Any], output: bytes, options: Mapping[str, object]) -> Report:
    report = report_of(summary, output)
    if report.plans:
        print(report.plans.rstrip(), file=sys.stderr)
    if options.get("stats"):
        print(summary["statistics"], file=sys.stderr)
    if not options.get("quiet"):
        for warning in report.warnings:
            warn(warning)
    return report
