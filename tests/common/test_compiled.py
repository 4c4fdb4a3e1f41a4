import shutil
import sys
import time
from pathlib import Path

import numba
import numpy as np
import pytest

import gridmimic
from command_line import call
from gridmimic.common.jit import callees
from gridmimic.common.jit.borrowing import borrowed
from gridmimic.common.jit.clock import nanoseconds, new_clock
from gridmimic.common.jit.compiled import NO_REFCOUNT, compiled
from gridmimic.common.jit.pointers import address_of, call_at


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


def test_an_edit_to_a_method_reaches_a_cached_kernel_that_does_not_import_it(tmp_path):
    package = tmp_path / "gridmimic"
    shutil.copytree(Path(gridmimic.__file__).with_name("common"), package / "common")
    (package / "__init__.py").touch()
    (package / "kernel.py").write_text(
        "from gridmimic.common.jit.compiled import dispatched, generic, specialised\n"
        "@dispatched\ndef size(self): ...\n"
        "@generic\ndef twice(value):\n    return 2 * size(value)\n"
    )
    script = (
        "from gridmimic.kernel import *; from gridmimic.box import Box\n"
        "kernel = specialised(twice, Box(10)); print(kernel(Box(10)), len(kernel.stats.cache_hits))"
    )

    def size_and_hits(more):
        (package / "box.py").write_text(
            "import typing\nclass Box(typing.NamedTuple):\n    n: int\n"
            f"    def size(self):\n        return self.n + {more}\n"
        )
        cache = str(tmp_path / "cache")
        return call(tmp_path, sys.executable, "-Bc", script, NUMBA_CACHE_DIR=cache).stdout.split()

    assert [size_and_hits(more) for more in (1, 2, 2)] == [["22", "0"], ["24", "0"], ["24", "1"]]


def test_a_callee_gets_no_machine_code_of_its_own(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    inner = compiled(lambda n: n + 1)
    assert numba.njit(lambda n: 2 * inner(n))(3) == 8
    (translated,) = numba.typeof(inner).dispatcher.overloads.values()
    assert not inner.signatures
    assert isinstance(translated.library, callees._Library)


def test_a_borrowed_array_is_the_same_memory_without_an_owner():
    @numba.njit
    def owners(array):
        _, (same,) = borrowed((1.0, (array,)))
        same[0] = 7
        return has_owner(array), has_owner(same)

    array = np.zeros(1)
    assert (*owners(array), array[0]) == (True, False, 7)


@numba.extending.intrinsic
def has_owner(_, kind):
    def generate(context, builder, __, arguments):
        meminfo = context.make_array(kind)(context, builder, arguments[0]).meminfo
        return builder.icmp_unsigned("!=", meminfo, meminfo.type(None))

    return numba.boolean(kind), generate


def test_a_kernel_without_reference_counts_has_none_and_cannot_allocate():
    first = numba.njit(**NO_REFCOUNT)(lambda pair: pair[0][0])
    assert first((np.ones(1), np.ones(1))) == 1
    with pytest.raises(numba.NumbaError, match="NRT"):
        numba.njit(**NO_REFCOUNT)(lambda: np.ones(3).sum())()


def test_a_kernel_reads_pythons_clock():
    nanoseconds(new_clock())
    assert time.monotonic_ns() <= nanoseconds(new_clock()) <= time.monotonic_ns()


def test_a_kernel_calls_another_by_its_address_and_survives_its_error():
    @numba.njit
    def weigh(values, factor):
        if factor < 0:
            raise ValueError
        return values[-1] * factor, len(values)

    @numba.njit
    def call_it(address, values, factor):
        return call_at(address, (values, factor), (-1.0, 0))

    address = address_of(weigh, (np.empty(1), 0.0), (0.0, 0))
    assert call_it(address, np.arange(4.0), 0.5) == (1.5, 4)
    assert call_it(address, np.arange(4.0), -1.0) == (-1.0, 0)
    with pytest.raises(TypeError, match="returns"):
        address_of(weigh, (np.empty(1), 0.0), (0.0, 0.0))
