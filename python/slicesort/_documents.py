"""Paths, bytes and file objects, in the forms that the compiled half takes."""

from __future__ import annotations

import contextlib
import io
import os
import select
import weakref
from collections.abc import Callable, Iterable, Iterator
from typing import Any, ClassVar, cast

from ._errors import Error, UsageError

Source = str | tuple[str, bytes] | tuple[str, Callable[[int], bytes]]
Target = str | Callable[[bytes], None]


_PATIENCE_MILLISECONDS = 50


class _Stop:
    """Tells the threads that wait for a pipe that nobody wants its bytes any more."""

    # Not a WeakSet: its callback is Python code, which swallows a Ctrl-C that is pending.
    all: ClassVar[set[weakref.ref[_Stop]]] = set()

    def __init__(self) -> None:
        self.is_set = False
        self.all.add(weakref.ref(self, self.all.discard))


def stop_reading() -> None:
    for reference in list(_Stop.all):
        if stop := reference():
            stop.is_set = True


class Files:
    """The documents of one job or table. It keeps what their methods raise on other threads."""

    def __init__(self) -> None:
        self._raised: list[BaseException] = []
        self._names: set[str] = set()
        self._objects: list[object] = []
        self._stop = _Stop()

    def source(self, document: Any) -> Source:
        is_like_xml = isinstance(document, str) and document.lstrip().startswith("<")
        if is_like_xml and not os.path.lexists(document):
            raise UsageError("a string is a path; to give the XML itself, encode() it to bytes")
        if isinstance(document, str | os.PathLike):
            return os.fsdecode(document)
        if isinstance(document, bytes | bytearray | memoryview):
            return self._unique("<bytes>"), bytes(document)
        if not hasattr(document, "read"):
            kind = type(document).__name__
            raise TypeError(f"a document is a path, bytes or a binary file object, not {kind}")
        self._take(document, "'rb'")
        name = getattr(document, "name", None)
        shown = name.encode(errors="replace").decode() if isinstance(name, str) else "<file>"
        stop = self._stop
        return self._unique(shown), self._keeping_errors(lambda size: _read(document, size, stop))

    def sources(self, documents: Any) -> list[Source]:
        """One document, or several."""
        is_one = isinstance(documents, str | os.PathLike | bytes | bytearray | memoryview)
        if is_one or hasattr(documents, "read") or not isinstance(documents, Iterable):
            documents = [documents]
        found = [self.source(document) for document in documents]
        if not found:
            raise UsageError("there is no input")
        return found

    def target(self, output: Any) -> Target:
        if isinstance(output, str | os.PathLike):
            return os.fsdecode(output)
        if not hasattr(output, "write"):
            kind = type(output).__name__
            raise TypeError(f"an output is a path or a binary file object, not {kind}")
        self._take(output, "'wb'")
        return self._keeping_errors(lambda data: _write(output, data))

    @contextlib.contextmanager
    def raising_own_errors(self) -> Iterator[None]:
        """A failure that a file object has caused is raised as that object raised it."""
        try:
            yield
        except Error:
            if self._raised:
                raise self._raised.pop() from None
            raise
        except BaseException:
            self._stop.is_set = True
            raise

    def apart_from_paths(self, sources: list[Source], paths: Iterable[Source]) -> list[Source]:
        """SQL knows a document only by its name, which a file object may share with a path."""
        taken = {path for path in paths if isinstance(path, str)}
        self._names |= taken
        return [
            source
            if isinstance(source, str) or source[0] not in taken
            else cast(Source, (self._unique(source[0]), source[1]))
            for source in sources
        ]

    def has_objects(self) -> bool:
        return bool(self._objects)

    def _take(self, file: object, mode: str) -> None:
        if isinstance(file, io.TextIOBase):
            raise TypeError(f"the file is open as text; open it with {mode}, or give its .buffer")
        if any(file is earlier for earlier in self._objects):
            raise UsageError("one file object cannot be two of a job's documents")
        self._objects.append(file)

    def _unique(self, name: str) -> str:
        number, unique = 1, name
        while unique in self._names:
            number += 1
            unique = f"{name} ({number})"
        self._names.add(unique)
        return unique

    def _keeping_errors(self, method: Callable[[Any], Any]) -> Callable[[Any], Any]:
        raised = self._raised

        def call(argument: Any) -> Any:
            try:
                return method(argument)
            except BaseException as error:
                raised.append(error)
                raise

        return call


def _read(file: Any, size: int, stop: _Stop) -> bytes:
    is_plain = type(file) is io.BufferedReader and type(file.raw) is io.FileIO
    if is_plain and not file.seekable():
        # Waiting inside `read` would hold a lock that `close` and the interpreter's end need.
        poll = select.poll()
        poll.register(file, select.POLLIN)
        while not poll.poll(_PATIENCE_MILLISECONDS):
            if stop.is_set:
                raise InterruptedError("the job has been stopped")
        return bytes(file.read1(size))
    data = file.read(size)
    if data is None:
        raise BlockingIOError("the file has nothing to read yet; make it blocking")
    if isinstance(data, str):
        raise TypeError("the file gives text; open it with 'rb'")
    return data if isinstance(data, bytes) else bytes(memoryview(data))


def format_of(output: object, *formats: str) -> str | None:
    """The one of `formats` that a file object's name has as an extension."""
    name = getattr(output, "name", None) if hasattr(output, "write") else None
    extensions = os.path.basename(name).lower().split(".")[1:] if isinstance(name, str) else []
    return next((known for known in extensions[::-1][:2] if known in formats), None)


def _write(file: Any, data: bytes) -> None:
    """Only a raw file may take a part. What others return is not always a count of these bytes."""
    if not isinstance(file, io.RawIOBase):
        file.write(data)
        return
    rest = memoryview(data)
    while rest:
        written = file.write(rest)
        if not written:
            raise BlockingIOError("the file takes no more for now; make it blocking")
        rest = rest[written:]
