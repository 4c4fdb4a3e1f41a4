import shutil
import sys
from pathlib import Path

import pytest

import gridmimic
from command_line import call
from gridmimic.common.jit.compiled import compiled


@pytest.mark.parametrize(("is_writable", "hits"), [(True, "1"), (False, "0")])
def test_an_edit_to_an_imported_constant_reaches_a_cached_kernel(tmp_path, is_writable, hits):
    if not is_writable:
        (tmp_path / "cache").touch()  # a file, since no permission stops root
    package = tmp_path / "gridmimic"
    shutil.copytree(Path(gridmimic.__file__).with_name("common"), package / "common")
    (package / "__init__.py").touch()
    (package / "middle.py").write_text("from gridmimic.sizes import (\n    SIZE,\n)\n")
    (package / "kernel.py").write_text(
        "from gridmimic import middle\nfrom gridmimic.common.jit.compiled import compiled\n"
        "@compiled\ndef size():\n    return middle.SIZE\n"
    )
    script = "from gridmimic.kernel import size; print(size(), len(size.stats.cache_hits))"

    def size_and_hits(size):
        (package / "sizes.py").write_text(f"SIZE = {size}\n")
        cache = str(tmp_path / "cache")
        return call(tmp_path, sys.executable, "-Bc", script, NUMBA_CACHE_DIR=cache).stdout.split()

    assert [size_and_hits(size) for size in (1, 2, 2)] == [["1", "0"], ["2", "0"], ["2", hits]]


def test_a_kernel_serves_both_kernels_and_python(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))

    @compiled
    def ramp(n):
        if n < 0:
            raise ValueError("negative")
        return [2.0 * k for k in range(n)]

    @compiled
    def total(n):
        return sum(ramp(n)) + sum(ramp(2))

    assert total(4) == 14
    assert ramp(3) == [0, 2, 4]
    with pytest.raises(ValueError, match="negative"):
        total(-1)
