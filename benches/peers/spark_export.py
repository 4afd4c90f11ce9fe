"""The peer: Spark's XML source infers the records shape, sorts it, and writes Parquet."""

import os
import sys

from pyspark.sql import SparkSession, functions

SETTINGS = {
    "spark.driver.bindAddress": "127.0.0.1",
    "spark.driver.host": "127.0.0.1",
    "spark.driver.memory": "4g",
    "spark.ui.enabled": "false",
}


def export(source: str, destination: str) -> None:
    os.environ["SPARK_LOCAL_IP"] = "127.0.0.1"
    builder = SparkSession.Builder().master("local[*]")
    for name, value in SETTINGS.items():
        builder = builder.config(name, value)
    spark = builder.getOrCreate()
    articles = spark.read.format("xml").option("rowTag", "article").load(source)
    ordered = articles.withColumn("author", functions.array_sort("author")).orderBy("_id")
    ordered.write.parquet(destination, mode="overwrite", compression="zstd")
    spark.stop()


if __name__ == "__main__":
    export(*sys.argv[1:])
