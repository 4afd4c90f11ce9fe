"""The peer: five flat fields of the records shape, from a given mapping, unsorted, as Parquet."""

import json
import sys
import tempfile

import pyarrow.parquet
from xml2arrow import XmlToArrowParser

FIELDS = {"@id": "Utf8", "title": "Utf8", "year": "Int32", "journal": "Utf8", "pages": "Utf8"}


def export(source: str, destination: str) -> None:
    fields = [
        {"name": path.lstrip("@"), "xml_path": f"/root/article/{path}", "data_type": data_type}
        for path, data_type in FIELDS.items()
    ]
    table = {"name": "articles", "xml_path": "/root", "levels": [], "fields": fields}
    # The mapping is YAML, of which JSON is a subset.
    with tempfile.NamedTemporaryFile("w", suffix=".yaml") as mapping:
        json.dump({"tables": [table]}, mapping)
        mapping.flush()
        batch = XmlToArrowParser(mapping.name).parse(source)["articles"]
    pyarrow.parquet.write_table(pyarrow.table(batch), destination, compression="zstd")


if __name__ == "__main__":
    export(*sys.argv[1:])
