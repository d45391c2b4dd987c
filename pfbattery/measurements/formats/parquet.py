"""Parquet."""

from pathlib import Path

from pfbattery.measurements.columns.table import Table
from pfbattery.measurements.formats.typed import typed_table
from pfbattery.measurements.options import Options


def read(path: Path, source: str, options: Options) -> Table:
    from pyarrow.parquet import ParquetFile

    with ParquetFile(path, page_checksum_verification=True) as file:
        names, rows = file.schema_arrow.names, file.metadata.num_rows
        return typed_table(names, lambda name: file.read([name]).column(0), rows, source, options)
