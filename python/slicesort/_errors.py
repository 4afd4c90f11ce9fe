"""The exceptions and the warning."""

from __future__ import annotations

import errno
import os
import sys
import warnings
from typing import Any, NamedTuple


class Error(Exception):
    """Why a job failed. The message names the place, the cause and any remedy.

    `file`, `line` and `column` tell where in a document, or are None. They count from 1.
    """

    file: str | None = None
    line: int | None = None
    column: int | None = None


class UsageError(Error, ValueError):
    """An option has a value that cannot be used."""


class RuleError(Error, ValueError):
    """A rule, a pattern or a path does not parse."""


class InputError(Error, ValueError):
    """A document or a table is ill formed, past a limit, or has a value that a key cannot read."""


class FileError(Error, OSError):
    """A file could not be read or written. It is also a `FileNotFoundError` and so on."""

    def __str__(self) -> str:
        return str(self.args[0]) if self.args else ""

    def __reduce__(self) -> tuple[Any, ...]:
        """`OSError` expects its number among the arguments, and would lose it."""
        return type(self), self.args, {**vars(self), "errno": self.errno}


class StoredError(Error):
    """A slice folder or an archive is damaged, or of a newer format."""


class MemoryLimitError(Error):
    """The job cannot be done within `memory`."""


class QueryError(Error):
    """SQL cannot be parsed, planned or computed."""


class InternalError(Error):
    """A fault in slicesort."""


class Conflict(NamedTuple):
    """A place where the inputs of a merge disagree."""

    path: str
    description: str


class ConflictError(Error):
    """The inputs of a merge disagree. `conflicts` has the first thousand, in order of path."""

    conflicts: tuple[Conflict, ...] = ()


class SlicesortWarning(UserWarning):
    """Something that the caller may not have meant, such as a key that matched nothing."""


class NotFound(FileError, FileNotFoundError):
    pass


class NotPermitted(FileError, PermissionError):
    pass


class IsAFolder(FileError, IsADirectoryError):
    pass


class NotAFolder(FileError, NotADirectoryError):
    pass


class ClosedPipe(FileError, BrokenPipeError):
    pass


_CLASSES: dict[str, type[Error]] = {
    "Usage": UsageError,
    "Rule": RuleError,
    "Input": InputError,
    "Stored": StoredError,
    "Memory": MemoryLimitError,
    "Query": QueryError,
    "Conflict": ConflictError,
}
_FILE_CLASSES: dict[str, tuple[type[FileError], int | None]] = {
    "Io(NotFound)": (NotFound, errno.ENOENT),
    "Io(PermissionDenied)": (NotPermitted, errno.EACCES),
    "Io(IsADirectory)": (IsAFolder, errno.EISDIR),
    "Io(NotADirectory)": (NotAFolder, errno.ENOTDIR),
    "Io(BrokenPipe)": (ClosedPipe, errno.EPIPE),
    "Io(StorageFull)": (FileError, errno.ENOSPC),
}


def of_kind(kind: str, message: str, place: dict[str, Any] | None) -> Error:
    """The exception for an error of the compiled half."""
    error: Error
    if kind.startswith("Io("):
        file_class, number = _FILE_CLASSES.get(kind, (FileError, None))
        error = file_class(message)
        error.errno = number
    else:
        error = _CLASSES.get(kind, InternalError)(message)
    if place:
        error.file, error.line, error.column = place["file"], place["line"], place["column"]
    return error


def warn(message: str) -> None:
    """Warns in the name of the nearest caller outside this package."""
    folder, frame, level = os.path.dirname(__file__), sys._getframe(), 1
    while frame.f_back and os.path.dirname(frame.f_code.co_filename) == folder:
        frame, level = frame.f_back, level + 1
    warnings.warn(message, SlicesortWarning, stacklevel=level)
