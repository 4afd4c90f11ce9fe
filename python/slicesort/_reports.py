"""What a finished job has to say."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any


@dataclass(frozen=True)
class Location:
    """A place in a document. Lines and columns count from 1."""

    file: str
    line: int
    column: int | None


@dataclass(frozen=True)
class Changes:
    """How many changes there are of each kind. It is false if there are none."""

    inserts: int
    deletes: int
    updates: int
    moves: int

    @property
    def total(self) -> int:
        """All of them."""
        return self.inserts + self.deletes + self.updates + self.moves

    def __bool__(self) -> bool:
        return self.total > 0


@dataclass(frozen=True)
class Phase:
    """What one phase of a job did: a line of `--stats`."""

    name: str
    seconds: float
    rows: int
    spilled_rows: int
    spilled_bytes: int
    runs: int
    intermediate_merges: int


@dataclass(frozen=True)
class InputReport:
    """What one input of an export has given. An archive's member is an input of its own."""

    name: str
    rows: int
    rescued_values: int
    rejected: int
    """How many of its documents were skipped."""
    warnings: tuple[str, ...]


@dataclass(frozen=True)
class FileReport:
    """One file of an export's output."""

    path: str
    rows: int


@dataclass(frozen=True)
class Report:
    """What a finished job has to say."""

    output: bytes = field(repr=False)
    """The result, if the job was given no place for it. Otherwise it is empty."""
    disorder: Location | None
    """The first element that `sort` found out of order, or None if the input was sorted."""
    changes: Changes
    """Those that `diff` has found, or `patch` applied."""
    conflicts: int
    """How many conflicts `on_conflict` has settled."""
    version: int | None
    """The version that has been added to an archive."""
    warnings: tuple[str, ...]
    """They are also Python warnings, unless `quiet` is set."""
    phases: tuple[Phase, ...] = field(repr=False)
    """Time, rows and spilling."""
    peak_memory_bytes: int
    """The most that the memory pool held at once."""
    plans: str | None = field(repr=False)
    """The plans that ran, with their metrics, if `explain` is set."""
    rows: int = 0
    """The rows that an export has written. Of flat tables, those of the top one count."""
    inputs: tuple[InputReport, ...] = field(default=(), repr=False)
    """What each input of an export has given."""
    files: tuple[FileReport, ...] = field(default=(), repr=False)
    """The files of tables that an export has written."""
    schema_changes: tuple[str, ...] = ()
    """A line for each change that `extend` has made to its schema."""


def report_of(summary: dict[str, Any], output: bytes) -> Report:
    return Report(
        output=output,
        disorder=Location(**summary["disorder"]) if summary["disorder"] else None,
        changes=Changes(*summary["changes"]),
        conflicts=summary["conflicts"],
        version=summary["version"],
        warnings=tuple(summary["warnings"]),
        phases=tuple(Phase(**phase) for phase in summary["phases"]),
        peak_memory_bytes=summary["peak_memory_bytes"],
        plans=summary["plans"],
        rows=summary["rows"],
        inputs=tuple(
            InputReport(**{**one, "warnings": tuple(one["warnings"])}) for one in summary["inputs"]
        ),
        files=tuple(FileReport(*file) for file in summary["files"]),
        schema_changes=tuple(summary["schema_changes"]),
    )
