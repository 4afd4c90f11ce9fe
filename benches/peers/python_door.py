"""One job through the Python package, with the options that the benchmark gives the command."""

import sys

import slicesort


def sort(source: str, destination: str, folder: str, memory: str) -> None:
    slicesort.sort(source, destination, by="name(), @id", memory=memory, temp_dir=folder)


def export(source: str, destination: str, folder: str, memory: str) -> None:
    slicesort.export(source, destination, by="name(), @id", memory=memory, temp_dir=folder)


def read(source: str, destination: str, folder: str, memory: str, *by: str) -> None:
    """Writes the number of rows, and the MiB that Python and pyarrow took before the first."""
    import resource

    import pyarrow

    before = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss >> 10
    table = slicesort.read_xml(source, by=by, memory=memory, temp_dir=folder)
    rows = sum(batch.num_rows for batch in pyarrow.RecordBatchReader.from_stream(table))
    with open(destination, "w") as file:
        print(rows, before, file=file)


if __name__ == "__main__":
    command, *arguments = sys.argv[1:]
    globals()[command](*arguments)
