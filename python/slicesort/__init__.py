"""Sort, export, compare and query XML, JSON and nested tables that are larger than memory.

    slicesort.sort("in.xml", "out.xml", by="employee => @ID number", memory="256MiB")
    slicesort.export("dump/*.xml.gz", "out.parquet", rows="article", by="@key")
    polars.DataFrame(slicesort.read_xml("in.xml", rows="article"))
    slicesort.sql("SELECT * FROM staff ORDER BY HIERARCHY(id, boss), name", staff=frame)

Each job is a command of `slicesort`, and each option one of its flags, with `_` for `-`.
`slicesort.options` lists them. A document is a path, a URL, bytes or a binary file object.
"""

import atexit as _atexit
import os as _os

from . import _documents, _native, archive, options, store
from ._errors import (
    Conflict,
    ConflictError,
    Error,
    FileError,
    InputError,
    InternalError,
    MemoryLimitError,
    QueryError,
    RuleError,
    SlicesortWarning,
    StoredError,
    UsageError,
)
from ._jobs import diff, export, merge, patch, schema, shred, sort, stitch, update
from ._progress import Progress
from ._queries import (
    diff_tables,
    hierarchy_check,
    hierarchy_nodes,
    read_xml,
    sort_nested,
    sort_table,
    sql,
    xml_archive,
    xml_diff,
    xml_nodes,
    xml_slice,
    xml_store,
)
from ._reports import Changes, FileReport, InputReport, Location, Phase, Report
from ._tables import Table

__version__: str = _native.VERSION
__all__ = [
    "Changes",
    "Conflict",
    "ConflictError",
    "Error",
    "FileError",
    "FileReport",
    "InputError",
    "InputReport",
    "InternalError",
    "Location",
    "MemoryLimitError",
    "Phase",
    "Progress",
    "QueryError",
    "Report",
    "RuleError",
    "SlicesortWarning",
    "StoredError",
    "Table",
    "UsageError",
    "archive",
    "diff",
    "diff_tables",
    "export",
    "hierarchy_check",
    "hierarchy_nodes",
    "merge",
    "options",
    "patch",
    "read_xml",
    "schema",
    "shred",
    "sort",
    "sort_nested",
    "sort_table",
    "sql",
    "stitch",
    "store",
    "update",
    "xml_archive",
    "xml_diff",
    "xml_nodes",
    "xml_slice",
    "xml_store",
]

# Tracebacks and pickles then name the package, not its private modules.
for _name in __all__:
    if callable(globals()[_name]):
        globals()[_name].__module__ = __name__

# They run in reverse.
_atexit.register(_native.clean_up)
_atexit.register(_documents.stop_reading)
_os.register_at_fork(
    before=_native.before_fork,
    after_in_parent=lambda: _native.after_fork(False),
    after_in_child=lambda: _native.after_fork(True),
)
