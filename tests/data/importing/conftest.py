from types import SimpleNamespace

import polars as pl
import pytest

from gridmimic.common.errors import InputError
from gridmimic.data.importing.importer import import_files
from gridmimic.data.importing.options import ImportOptions
from gridmimic.data.importing.output import csv_bytes


@pytest.fixture
def read(tmp_path):
    """Import paths, or files with these contents. The profile's columns come back as lists."""

    def read(*files, **options):
        paths = list(files)
        for index, content in enumerate(files):
            if isinstance(content, str | bytes):
                paths[index] = tmp_path / f"{'abcdef'[index]}.csv"
                paths[index].write_bytes(content.encode() if isinstance(content, str) else content)
        imported = import_files(paths, ImportOptions(**options))
        columns = pl.read_csv(csv_bytes(imported.table)).to_dict(as_series=False)
        summary = "\n".join(imported.summary)
        return SimpleNamespace(**columns, columns=columns, table=imported.table, summary=summary)

    return read


@pytest.fixture
def refusal(read):
    def refusal(*files, **options):
        with pytest.raises(InputError) as error:
            read(*files, **options)
        return str(error.value)

    return refusal
