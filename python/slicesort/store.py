"""A store: a folder that holds one document, of which any part can be read or changed by itself."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

from . import _settings
from . import options as kinds
from ._calls import Request
from ._reports import Report
from .options import Destination, Document, Path

if TYPE_CHECKING:
    from typing_extensions import Unpack

__all__ = ["Info", "compact", "get", "info", "load", "update"]


@dataclass(frozen=True)
class Info:
    """What a store tells of itself."""

    format_version: int
    rules: tuple[str, ...]
    elements: int
    document_bytes: int
    """The document's length in UTF-8."""
    file_bytes: int
    """The length of the files that are in use."""
    clusters: int
    cluster_bytes: int
    """The most that a cluster weighs, unless a tag is longer."""
    fill: float
    """Their mean weight, as a share of that."""
    unused_clusters: int
    """Those that updates have replaced, whose space `compact` reclaims."""
    shared_tags: int
    updates: int
    """The batches since the load."""
    inserts: int
    """The elements that they have inserted, each with all in it."""
    relabellings: int
    """How often no order tag was free for an insert."""
    relabelled: int
    """The elements that got another tag for that, counting each time."""


def load(folder: Path, input: Document, **options: Unpack[kinds.Load]) -> Report:
    """Makes a store in a folder that is new or empty. It keeps its rules for all updates."""
    _settings.check_names("load", options, kinds.Load)
    return _request("load", folder).reading(input).run(options)


def get(
    folder: Path,
    path: str | None = None,
    output: Destination | None = None,
    **options: Unpack[kinds.Stored],
) -> Report:
    """Writes the node at a path such as `/library/article[@id='x']`, or the whole document."""
    _settings.check_names("get", options, kinds.Stored)
    request = _request("get" if path is None else "get_path", folder)
    request.text = "" if path is None else _settings.text("path", path)
    return request.write(output, options)


def update(folder: Path, batch: Document, **options: Unpack[kinds.Stored]) -> Report:
    """Applies a batch, whole or not at all. The report's `changes` count what it has changed."""
    _settings.check_names("update", options, kinds.Stored)
    return _request("update", folder).reading(batch).run(options)


def compact(folder: Path, **options: Unpack[kinds.Job]) -> Report:
    """Writes the store anew, without the clusters that updates have replaced. All ids stay."""
    _settings.check_names("compact", options, kinds.Job)
    return _request("compact", folder).run(options)


def info(folder: Path) -> Info:
    """Describes a store: its clusters, their fill, its relabelling and its format version."""
    counts, fill, rules = _request("info", folder).outcome({})
    return Info(**dict(counts), fill=fill, rules=tuple(rules))


def _request(job: str, folder: Path) -> Request:
    return Request(f"store_{job}", place=_settings.path("folder", folder))
