"""The keyword options of the jobs, as types.

Each is the flag of that name, with `_` for `-`, and None leaves it out. Where a flag may be
repeated, give a list. A size is a number of bytes, or text such as `"256MiB"`.
"""

import os
from collections.abc import Callable, Sequence
from typing import Literal, Protocol, TypedDict

from ._progress import Bar, Progress


class Readable(Protocol):
    """A binary file that is open for reading."""

    def read(self, size: int, /) -> bytes | None: ...


class Writable(Protocol):
    """A binary file that is open for writing."""

    def write(self, data: bytes, /) -> object: ...


class ArrowStream(Protocol):
    """A table of pyarrow, Polars, pandas, DuckDB, DataFusion or slicesort, among others."""

    def __arrow_c_stream__(self) -> object: ...


Path = str | os.PathLike[str]
Document = Path | bytes | bytearray | memoryview | Readable
Destination = Path | Writable
Size = int | str
Texts = str | Sequence[str]


class Resources(TypedDict, total=False):
    """What a job or a table may use, and what it tells."""

    memory: Size | None
    """From 32MiB. The default is a quarter of the machine's, up to 2GiB."""
    threads: int | None
    """The default is one for each core."""
    temp_dir: Path | None
    """Where to spill."""
    quiet: bool | None
    """Gives no warnings."""
    progress: Callable[[Progress], object] | Bar | None
    """A function or a tqdm bar. It is called on the thread that waits for the job."""


class Job(Resources, total=False):
    """For every job that gives a report."""

    explain: bool | None
    """Prints the plans that ran to `sys.stderr`, and keeps them in the report."""
    stats: bool | None
    """Prints the report's phases to `sys.stderr`."""


class Cluster(TypedDict, total=False):
    """Where `sort`, `export`, `schema` and `sql` run. It takes a build with the feature `cluster`."""

    cluster: str | None
    """The scheduler's `HOST:PORT`. Every machine must reach the inputs and `temp_dir`."""
    tasks: int | None
    """Divides each phase into this many tasks. The default is one for each 64MiB."""


class Reading(Resources, total=False):
    """How a document is read."""

    dtd: Path | None
    """An external DTD, to be read in place of the one that the document names."""
    max_depth: int | None
    """Refuses elements nested deeper. The default is 1,024."""
    max_expansion: int | None
    """Lets entities expand to this many times the input. The default is 10."""
    collapse: Size | None
    """Sorts subtrees up to this size on the spot. It changes the speed, never the result."""


class Rules(Reading, total=False):
    """How siblings are ordered, or told apart."""

    by: Texts | None
    """Rules such as `"employee => @ID number desc"`. The first that matches governs."""
    rules: Path | Sequence[Path] | None
    """Files with a rule on each line."""
    preset: Literal["android", "maven", "msbuild", "plist", "qt", "resx", "xliff"] | None
    """The built-in rules for a format. They come after the others."""
    depth: int | None
    """Reorders only this many levels below the root."""
    sort_mixed: bool | None
    """Sorts mixed content too, moving text with the element after it."""


class Columns(Rules, total=False):
    """What becomes rows and columns, and what an input may be besides one well-formed document."""

    rows: str | None
    """The pattern of the elements that become rows. The default is the root's children."""
    schema: Path | None
    """A file that `slicesort.schema` wrote, to be used in place of inference."""
    carry: Texts | None
    """Adds columns with ancestors' values: `"../@id"` or `"owner=../../name"`."""
    source: Texts | None
    """Adds columns that tell where each row came from: `file`, `line`, `position`, `element`."""
    rescue: bool | None
    """Keeps what does not fit `schema` in the column `_rescued`."""
    all_text: bool | None
    """Infers no type but strings."""
    attribute_prefix: str | None
    """The default is `_`."""
    text_column: str | None
    """The column for text beside attributes. The default is `_VALUE`."""
    column: Texts | None
    """Picks columns, such as `"day=BookgDt/Dt:date"`. The rows get no others."""
    xsd: Path | Sequence[Path] | None
    """XML Schemas that give the columns, in place of inference."""
    unknown: Literal["error", "ignore"] | None
    """What becomes of an element or an attribute that the schema lacks."""
    ignore_namespaces: bool | None
    """Gives one column to each local name."""
    types: Literal["exact", "loose", "text"] | None
    """`loose` widens decimals, trims, takes blanks for null, and makes mixed offsets UTC."""
    null: Texts | None
    """Texts that stand for null."""
    trim: bool | None
    """Takes the white space off both ends of every value."""
    mixed: Literal["xml", "text"] | None
    """What a column of mixed content holds. The default is `xml`."""
    child_order: bool | None
    """Keeps the order of differently named children, in a list `_children`."""
    nested_rows: bool | None
    """Makes a row also of each match within a row."""
    xml_below: int | None
    """Keeps the content of the elements this many levels below a row as XML text."""
    concatenated: bool | None
    """An input may hold many documents, or fragments with no root."""
    lenient: bool | None
    """Accepts space before the declaration, control characters, a bare `&` and a broken DOCTYPE."""
    encoding: str | None
    """The encoding of every input, whatever it declares."""
    max_unpacking: int | None
    """Lets an archive unpack to this many times its size. The default is 500."""


class Rows(Columns, total=False):
    """Which files are read, and what becomes of bad ones: the options of `read_xml`."""

    recursive: bool | None
    """A folder stands for the XML files and the archives at any depth in it."""
    files_from: Path | None
    """A file that lists more inputs, one on each line."""
    on_error: Literal["fail", "skip"] | None
    """`skip` leaves out a bad document whole, and goes on."""
    rejects: Path | None
    """Gets a JSON line for each skipped document."""
    max_errors: int | None
    """Fails once more documents than this have been skipped."""


class Content(Rules, total=False):
    """What counts as a difference: the options of `xml_diff`."""

    ordered: bool | None
    """The order of all siblings counts."""
    comments: bool | None
    """Comments count."""
    ignore: Texts | None
    """Leaves out elements (`"a/b"`) or attributes (`"@c"`)."""


class Formatted(TypedDict, total=False):
    """For the jobs that also read JSON, Parquet and Arrow."""

    input_format: Literal["xml", "json", "jsonl", "parquet", "arrow"] | None
    """The default follows the input's name, and is `xml`."""


class Members(Formatted, total=False):
    """For `sort` and `export`."""

    sort_members: bool | None
    """Also sorts the members of JSON's objects by name, and a table's maps by key."""


class Ruled(Job, Rules, total=False):
    """For `shred` and `archive.add`."""


class Query(Rules, Cluster, total=False):
    """For `sql`."""


class Script(Job, Query, total=False):
    """For `sql` with an `output`."""


class Spaced(Content, total=False):
    """For `sort` and `diff`."""

    ignore_space: bool | None
    """A run of white space counts as one space, so rewrapped text is equal."""


class Sort(Job, Spaced, Members, Cluster, total=False):
    """For `sort`. `ordered`, `comments`, `ignore` and `ignore_space` need `canonical`."""

    canonical: bool | None
    """Rewrites, so that documents that `diff` calls equal give equal bytes."""


class Reported(Job, total=False):
    """For the jobs that read rows."""

    report: Path | None
    """Gets the report as JSON."""


class Schema(Reported, Rows, Cluster, total=False):
    """For `schema`."""

    extend: Path | None
    """A schema file whose columns all stay. The report's `schema_changes` says what is new."""


class Export(Reported, Rows, Members, Cluster, total=False):
    """For `export` and `stitch`."""

    format: Literal["parquet", "arrow", "arrows", "jsonl", "csv"] | None
    """The default follows the output's name, and is `jsonl` for one that has none."""
    compression: Literal["zstd", "snappy", "none"] | None
    """For Parquet. The default is `zstd`."""
    row_group_size: Size | None
    """The most that a row group's values take in memory."""
    max_file_size: Size | None
    """Makes the output a folder of numbered files of up to this size."""
    tables: bool | None
    """Makes the output a folder of flat tables: one for the rows, and one for each list."""
    partition_by: Texts | None
    """Makes the output a folder with a Hive folder for each value of these columns."""


class Diff(Job, Spaced, total=False):
    """For `archive.diff`, and `diff` without `rows`."""

    format: Literal["text", "jsonl", "parquet"] | None
    """The default follows the output's name, and is `text`. `patch` reads the other two."""
    summary: bool | None
    """Writes only a line of counts."""
    color: Literal["auto", "always", "never"] | None
    """`always` writes text in a terminal's colours."""


class DiffRows(Diff, Reported, Columns, Formatted, total=False):
    """For `diff`. The options for columns need `rows`."""

    tolerance: float | None
    """Numbers that differ by no more than this are equal."""


class Load(Ruled, total=False):
    """For `store.load`."""

    cluster_size: Size | None
    """The most that a cluster holds. The default is 32KiB."""
    shared_tags: int | None
    """Lets about this many inserted neighbours have one order tag. The default is 1."""


class Stored(Job, total=False):
    """For `store.get` and `store.update`."""

    dtd: Path | None
    """Expands entities by this DTD, in place of the one that the store was loaded with."""


class Patch(Job, Reading, Formatted, total=False):
    """For `patch`."""


class Update(Ruled, total=False):
    """For `update`."""

    keep_order: bool | None
    """Keeps the first input's order, with new elements after, instead of sorting."""
    sorted: bool | None
    """The inputs are sorted by the rules already. One that is not is refused."""


class Merge(Update, total=False):
    """For `merge`."""

    on_conflict: Literal["error", "first", "last"] | None
    """What to do where the inputs disagree. The default is `error`."""
    keep_keyless: bool | None
    """Keeps each input's elements that have no key, instead of merging those of one name."""
    like_git: bool | None
    """With `base`, merges as the driver for git does. Conflicts are marked in the output, and raised."""
