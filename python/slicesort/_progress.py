"""Showing progress, through a function or a bar."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol, runtime_checkable

Show = Callable[[str, int, int | None], None]


@dataclass(frozen=True)
class Progress:
    """How far a job has come in its current stage."""

    stage: str
    """`reading`, `sorting` or `writing`."""
    done_bytes: int
    """How much of the stage is done."""
    total_bytes: int | None
    """How much there is, if that is known."""


@runtime_checkable
class Bar(Protocol):
    """What is used of a tqdm bar."""

    total: Any

    def reset(self) -> object: ...
    def set_description(self, desc: str, /) -> object: ...
    def update(self, n: int, /) -> object: ...


def show_through(target: object) -> Show | None:
    """What the compiled half calls, for the option `progress`."""
    if target is None:
        return None
    # Elsewhere, `bar.update` is what one passes.
    for bar in (target, getattr(target, "__self__", None)):
        if isinstance(bar, Bar):
            return _BarDriver(bar)
    if not callable(target):
        raise TypeError(f"progress must be a function or a tqdm bar, not {type(target).__name__}")
    function = target

    def show(stage: str, done_bytes: int, total_bytes: int | None) -> None:
        function(Progress(stage, done_bytes, total_bytes))

    return show


class _BarDriver:
    """Starts the bar afresh for each stage, and for each reading of the input."""

    def __init__(self, bar: Bar) -> None:
        self._bar, self._stage, self._done_bytes = bar, "", 0

    def __call__(self, stage: str, done_bytes: int, total_bytes: int | None) -> None:
        if stage != self._stage or done_bytes < self._done_bytes:
            self._stage, self._done_bytes, self._bar.total = stage, 0, total_bytes
            self._bar.reset()
            self._bar.set_description(stage)
        self._bar.update(done_bytes - self._done_bytes)
        self._done_bytes = done_bytes
