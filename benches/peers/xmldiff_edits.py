"""The peer: xmldiff's edits, one a line, with `id` as the attribute that identifies an element."""

import sys
from pathlib import Path

from xmldiff.main import diff_files


def main(old: str, new: str, destination: str) -> None:
    edits = diff_files(old, new, diff_options={"uniqueattrs": ["id"]})
    Path(destination).write_text("".join(f"{edit!r}\n" for edit in edits), encoding="utf-8")


if __name__ == "__main__":
    main(*sys.argv[1:])
