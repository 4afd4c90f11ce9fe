"""The peer: five flat fields of records or orders, from a given mapping, unsorted, as Parquet."""

import json
import sys
import tempfile

import pyarrow.parquet
from xml2arrow import XmlToArrowParser

# For each shape: the records' parent, their name, and the type of each field.
SHAPES = {
    "records": (
        "/root",
        "article",
        {"@id": "Utf8", "title": "Utf8", "year": "Int32", "journal": "Utf8", "pages": "Utf8"},
    ),
    "orders": (
        "/export/body",
        "order",
        dict.fromkeys(["@id", "@state", "customer/name", "customer/city", "note"], "Utf8"),
    ),
}


def export(shape: str, source: str, destination: str) -> None:
    parent, record, types = SHAPES[shape]
    fields = [
        {"name": path.lstrip("@"), "xml_path": f"{parent}/{record}/{path}", "data_type": data_type}
        for path, data_type in types.items()
    ]
    table = {"name": "rows", "xml_path": parent, "levels": [], "fields": fields}
    # The mapping is YAML, of which JSON is a subset.
    with tempfile.NamedTemporaryFile("w", suffix=".yaml") as mapping:
        json.dump({"tables": [table]}, mapping)
        mapping.flush()
        batch = XmlToArrowParser(mapping.name).parse(source)["rows"]
    if batch.num_rows == 0:
        raise SystemExit(f"the mapping found no {record}")
    pyarrow.parquet.write_table(pyarrow.table(batch), destination, compression="zstd")


if __name__ == "__main__":
    export(*sys.argv[1:])
