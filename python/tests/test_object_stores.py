"""URLs, against the server on loopback that `.ci/with-s3` starts."""

import multiprocessing
import os

import pyarrow
import pytest
import slicesort

ENDPOINT = os.environ.get("SLICESORT_S3_ENDPOINT", "")


@pytest.mark.skipif(not ENDPOINT.startswith("http://127.0.0.1:"), reason="needs .ci/with-s3")
def test_objects_before_and_after_a_fork(monkeypatch):
    monkeypatch.setenv("AWS_ENDPOINT", ENDPOINT)
    monkeypatch.setenv("AWS_REGION", "us-east-1")
    monkeypatch.setenv("AWS_ACCESS_KEY_ID", "tests")
    monkeypatch.setenv("AWS_SECRET_ACCESS_KEY", "secret")

    def write_and_read():
        slicesort.sort(b"<r><b/><a/></r>", "s3://tests/python/a.xml")
        nodes = pyarrow.table(slicesort.xml_nodes("s3://tests/python/*.xml"))
        assert nodes["name"].to_pylist() == ["r", "a", "b"]

    write_and_read()
    process = multiprocessing.get_context("fork").Process(target=write_and_read)
    process.start()
    process.join()
    assert process.exitcode == 0
