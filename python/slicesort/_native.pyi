from collections.abc import Callable, Sequence
from typing import Any, final

from ._calls import Request
from ._documents import Source
from ._progress import Show
from ._tables import Streams

__all__ = [
    "DATAFUSION_VERSION",
    "VERSION",
    "Query",
    "after_fork",
    "before_fork",
    "clean_up",
    "main",
    "run",
    "sort_nested",
]

VERSION: str
DATAFUSION_VERSION: str

def main(arguments: Sequence[str]) -> int: ...
def before_fork() -> None: ...
def after_fork(is_child: bool) -> None: ...
def clean_up() -> None: ...
def sort_nested() -> object: ...
def run(
    request: Request,
    settings: Sequence[tuple[str, str]],
    progress: Show | None,
    conflicts: list[tuple[str, str]],
) -> Any: ...

@final
class Query:
    def __new__(
        cls,
        script: str,
        tables: Sequence[tuple[str, Query | Streams]],
        documents: Sequence[Source],
        settings: Sequence[tuple[str, str]],
        progress: Show | None,
        warn: Callable[[str], None],
    ) -> Query: ...
    def has_written(self) -> bool: ...
    def columns(self) -> list[tuple[str, str]]: ...
    def collect(self) -> tuple[Query, int]: ...
    def arrow_schema(self) -> object: ...
    def arrow_stream(self) -> object: ...
    def table_provider(self) -> object: ...
