"""An archive: a folder that holds every version of a document, and stores each node once."""

from __future__ import annotations

from dataclasses import dataclass
from datetime import datetime
from typing import TYPE_CHECKING

from . import _settings
from . import options as kinds
from ._calls import Request, for_changes
from ._errors import UsageError
from ._reports import Report
from .options import Destination, Document, Path

if TYPE_CHECKING:
    from typing_extensions import Unpack

__all__ = ["Period", "Version", "add", "diff", "get", "history", "log"]


@dataclass(frozen=True)
class Version:
    """What an archive knows of one version."""

    number: int
    """From 1."""
    time: datetime
    """When it was added."""
    source: str
    """The name of the input that it came from."""
    added_nodes: int
    """The elements, attributes, texts, comments and instructions that the version before lacked."""
    removed_nodes: int
    """The nodes that only the version before had."""


@dataclass(frozen=True)
class Period:
    """The versions from `first` to `last`, in which a path leads to the same thing."""

    first: int
    last: int
    value: str | None
    """An element as XML, and anything else as its text. None if it is too large to show."""
    is_element: bool


def add(folder: Path, input: Document, **options: Unpack[kinds.Ruled]) -> Report:
    """Adds the next version, whose number is the report's `version`.

    The first makes the archive, and fixes its rules. A second writer is refused.
    """
    _settings.check_names("add", options, kinds.Ruled)
    return _request("add", folder).reading(input).run(options)


def get(
    folder: Path, version: int, output: Destination | None = None, **options: Unpack[kinds.Job]
) -> Report:
    """Writes one version."""
    _settings.check_names("get", options, kinds.Job)
    return _request("get", folder, version).write(output, options)


def log(folder: Path) -> list[Version]:
    """The versions, from the first on."""
    return [
        Version(number, datetime.fromisoformat(time.replace("Z", "+00:00")), *rest)
        for number, time, *rest in _request("log", folder).outcome({})
    ]


def history(folder: Path, path: str, **options: Unpack[kinds.Resources]) -> list[Period]:
    """The periods in which a path such as `/library/article[@id='x']/year` leads to a node."""
    _settings.check_names("history", options, kinds.Resources)
    request = _request("history", folder)
    request.text = _settings.text("path", path)
    return [Period(*fields) for fields in request.outcome(options)]


def diff(
    folder: Path,
    old: int,
    new: int,
    output: Destination | None = None,
    **options: Unpack[kinds.Diff],
) -> Report:
    """Writes the changes between two versions, as `slicesort.diff` does."""
    _settings.check_names("diff", options, kinds.Diff)
    return _request("diff", folder, old, new).write(output, for_changes(options, output))


def _request(job: str, folder: Path, *versions: int) -> Request:
    numbers = [_settings.count("a version", version) for version in versions]
    if any(number >= 1 << 32 for number in numbers):
        raise UsageError(f"no archive has a version {max(numbers)}")
    return Request(f"archive_{job}", place=_settings.path("folder", folder), versions=numbers)
