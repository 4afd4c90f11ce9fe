"""Other engines read what slicesort writes. SLICESORT names the binary."""

import os
import subprocess
from xml.etree import ElementTree

import datafusion
import duckdb
import polars
import pyarrow.parquet
import pytest

READERS = {
    "pyarrow": lambda path: pyarrow.parquet.read_table(path).to_pylist(),
    "duckdb": lambda path: duckdb.read_parquet(path).to_arrow_table().to_pylist(),
    "polars": lambda path: polars.read_parquet(path).to_dicts(),
    "datafusion": lambda path: one_partition().read_parquet(path).to_pylist(),
}

# From shared-mime-info, khronos-api, libgirepository1.0-dev and unicode-cldr-core.
REAL_FILES = [
    ("/usr/share/mime/packages/freedesktop.org.xml", "mime-type", "{*}mime-type"),
    ("/usr/share/khronos-api/gl.xml", "commands/command", "commands/command"),
    ("/usr/share/khronos-api/gl.xml", "/*/*", "*"),
    ("/usr/share/gir-1.0/GObject-2.0.gir", "namespace/*", "{*}namespace/*"),
    ("/usr/share/unicode/cldr/common/main/ja.xml", "/*/*", "*"),
]


def one_partition():
    return datafusion.SessionContext(datafusion.SessionConfig().with_target_partitions(1))


def slicesort(*arguments):
    subprocess.run([os.environ["SLICESORT"], *arguments, "--quiet"], check=True)


def read_with_all(path):
    rows = READERS["pyarrow"](str(path))
    for name, read in READERS.items():
        assert read(str(path)) == rows, name
    return rows


def export(tmp_path, xml):
    (tmp_path / "in.xml").write_text(xml)
    slicesort("export", tmp_path / "in.xml", "-o", tmp_path / "out.parquet")
    return tmp_path / "out.parquet"


@pytest.mark.parametrize(("file", "rows", "path"), REAL_FILES)
def test_exports_of_real_files(tmp_path, file, rows, path):
    slicesort("export", file, "--rows", rows, "--by", "name(), @name", "-o", tmp_path / "a.parquet")
    assert len(read_with_all(tmp_path / "a.parquet")) == len(ElementTree.parse(file).findall(path))


@pytest.mark.parametrize("sibling", ["", "<n/>"])
def test_an_element_that_nests_itself_100_deep(tmp_path, sibling):
    xml = "".join(f'<n k="{level}">' for level in range(100)) + f"</n>{sibling}" * 100
    element, keys = read_with_all(export(tmp_path, f"<r>{xml}</r>"))[0], []
    while "n" in element:
        keys.append(element["_k"])
        element = element["n"][0] if sibling else element["n"]
    rest = ElementTree.fromstring(f'<n k="{element["_k"]}">{element["_VALUE"]}</n>')
    keys += [int(inner.get("k")) for inner in rest.iter() if inner.get("k")]
    assert keys == list(range(100))


def test_a_case_blind_engine_tells_all_columns_apart(tmp_path):
    path = export(tmp_path, '<r><x id="1"><id>2</id><ID>3</ID><m value="4">5</m></x></r>')
    query = "SELECT _id, id, id_2, m._value, m._value_2 FROM read_parquet(?)"
    assert duckdb.execute(query, [str(path)]).fetchall() == [(1, 2, 3, 4, 5)]


def test_typed_values_print_back_as_their_text(tmp_path):
    texts = ["-7", "2.50", "2024-02-29", "2024-02-29 10:00:00", "2024-02-29 10:00:00+02:00"]
    attributes = " ".join(f'a{number}="{text}"' for number, text in enumerate(texts))
    (row,) = read_with_all(export(tmp_path, f"<r><x {attributes}/></r>"))
    assert [str(value) for value in row.values()] == texts
    assert not any(isinstance(value, str) for value in row.values())


def test_a_slice_folder(tmp_path):
    file = REAL_FILES[0][0]
    slicesort("shred", file, "-o", tmp_path / "slices")
    levels = [read_with_all(path) for path in sorted(tmp_path.glob("slices/*.parquet"))]
    assert sum(map(len, levels)) == len(list(ElementTree.parse(file).iter()))


@pytest.mark.parametrize("value", ["2020", "2020-01-31", "true", "text"])
def test_a_null_partition_is_null_in_duckdb(tmp_path, value):
    (tmp_path / "in.xml").write_text(f"<r><e n='1'><p>{value}</p></e><e n='2'/></r>")
    copy = f"COPY (SELECT * FROM '{tmp_path}/in.xml') TO '{tmp_path}/out/' STORED AS PARQUET"
    slicesort("sql", f"{copy} PARTITIONED BY (p)")
    table = duckdb.read_parquet(f"{tmp_path}/out/*/*.parquet", hive_partitioning=True)
    assert table.filter("p IS NULL").select("_n").fetchall() == [(2,)]
