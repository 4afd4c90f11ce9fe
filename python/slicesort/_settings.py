"""From keyword options to the text that the compiled half reads."""

import operator
import os
from collections.abc import Iterable, Mapping
from typing import Any, SupportsFloat

from ._errors import UsageError

Settings = list[tuple[str, str]]

_FLAGS = {
    *("all_text", "canonical", "child_order", "comments", "concatenated", "explain"),
    *("ignore_namespaces", "keep_order", "lenient", "nested_rows", "ordered", "quiet"),
    *("recursive", "rescue", "sort_members", "sort_mixed", "sorted", "stats", "summary"),
    *("tables", "trim", "ignore_space", "keep_keyless", "like_git"),
}
_COUNTS = {
    *("depth", "max_depth", "max_errors", "max_expansion", "max_unpacking", "shared_tags"),
    *("tasks", "threads", "xml_below"),
}
_SIZES = {"cluster_size", "collapse", "max_file_size", "memory", "row_group_size"}
_PATHS = {"dtd", "extend", "files_from", "rejects", "report", "rules", "schema", "temp_dir", "xsd"}
_REPEATED = {"by", "carry", "column", "ignore", "null", "partition_by", "rules", "source", "xsd"}
_HANDLED_IN_PYTHON = {"progress", "quiet", "stats"}


def check_names(job: str, options: Iterable[str], accepted: Any) -> None:
    """Refuses the options that the TypedDict `accepted` lacks, as Python would."""
    known = accepted.__optional_keys__
    for name in options:
        if name not in known:
            import difflib

            nearest = difflib.get_close_matches(name, known, n=1)
            advice = f"; did you mean {nearest[0]!r}?" if nearest else ""
            raise TypeError(f"{job}() got an unexpected keyword argument {name!r}{advice}")


def settings_of(options: Mapping[str, object]) -> Settings:
    """The options in their order, which among `by` and `rules` is their precedence, and `preset` last."""
    settings = [(name, text) for name, value in options.items() for text in texts_of(name, value)]
    settings.sort(key=lambda setting: setting[0] == "preset")
    return [(name, text) for name, text in settings if name not in _HANDLED_IN_PYTHON]


def texts_of(name: str, value: object) -> list[str]:
    """What the flag `name` would be given, once for each time that it is."""
    if value is None or name == "progress":
        return []
    if name in _FLAGS:
        return ["true"] if flag(name, value) else []
    if name in _REPEATED and isinstance(value, list | tuple):
        texts = [_text_of(name, one) for one in value]
    else:
        texts = [_text_of(name, value)]
    if name == "source":
        return [part.strip() for text in texts for part in text.split(",")]
    return texts


def flag(name: str, value: object) -> bool:
    """A string such as "false" must not count as true."""
    if value not in (True, False, None):
        raise TypeError(f"{name} must be True or False, not {value!r}")
    return bool(value)


def count(name: str, value: Any) -> int:
    if isinstance(value, bool) or not hasattr(value, "__index__"):
        raise TypeError(f"{name} must be an integer, not {type(value).__name__}")
    number = operator.index(value)
    if number < 0:
        raise UsageError(f"{name} cannot be negative")
    return number


def text(name: str, value: object) -> str:
    if not isinstance(value, str):
        raise TypeError(f"{name} must be a string, not {type(value).__name__}")
    try:
        value.encode()
    except UnicodeEncodeError as error:
        raise UsageError(f"{name} is not valid Unicode: {value!r}") from error
    return value


def path(name: str, value: object) -> str:
    if not isinstance(value, str | os.PathLike):
        raise TypeError(f"{name} must be a path, not {type(value).__name__}")
    return os.fsdecode(value)


def _text_of(name: str, value: object) -> str:
    if name in _PATHS:
        return path(name, value)
    if name == "tolerance":
        if isinstance(value, bool) or not isinstance(value, SupportsFloat):
            raise TypeError(f"{name} must be a number, not {type(value).__name__}")
        return repr(float(value))
    if name in _COUNTS or (name in _SIZES and not isinstance(value, str)):
        return str(count(name, value))
    return text(name, value)
