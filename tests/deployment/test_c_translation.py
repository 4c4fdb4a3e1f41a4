"""The translator: C computes what Numba does, to the bit, and what it cannot write is refused."""

import inspect
import math
from typing import NamedTuple

import numba
import numpy as np
import pytest

from c_builds import SANITIZED, STRICT, require_tools, run
from gridmimic.common.errors import InputError
from gridmimic.deployment import c_export
from gridmimic.deployment.c_export.translation.unit import Unit
from gridmimic.deployment.c_export.translation.values import Array, Code

WEIGHTS = (3, -2, 5)
N_RESULTS = 16


class Pair(NamedTuple):
    low: float
    high: float


def translated(kernel):
    unit = Unit()
    given, out = Code("", "const double *"), Code("", "double *")
    unit.export(kernel, x=Array(given, (2,)), out=Array(out, (N_RESULTS,)))
    return unit.source()


@numba.njit
def ordered(a, b):
    return Pair(a, b) if a < b else Pair(b, a)


def rules(x, out):
    single, n = np.float32(x[0]), round(x[0])
    out[0], out[1], out[2] = single * single, single * 0.1, single * 3
    out[3], out[4], out[5] = n, n // -3 + 7 * (n % 3), n / 2
    out[6], out[7] = min(x[1], x[0]), max(x[0], x[1], 0.5)
    out[8] = x[0] - (x[1] - x[0] * 3) / (x[0] * 7) - -(x[0] ** 2)
    out[9] = math.sqrt(abs(single)) + np.float32(0.1) * np.float32(3)
    short, long = x[0], x[1]
    short, long = long, short
    out[10], out[11] = short, long
    out[10], out[11] = out[11], out[10] - 1
    pair = ordered(x[0], x[1])
    pair_low = 2 * x[0]
    out[12] = pair.low - pair_low if not -2 < n <= 2 or (n == 0 and x[1] > 0) else pair.high
    total, stop = 0, abs(n)
    for i in range(stop):
        stop -= 1
        total += WEIGHTS[i % 3] * stop
    for weight in WEIGHTS:
        if weight < n:
            break
        total += weight
    out[13], out[14], out[15] = total, x[-1], math.isnan(x[1]) + 1


@pytest.mark.slow
def test_c_follows_numbas_rules_to_the_bit(tmp_path):
    require_tools("cc")
    main = f"""int main(void) {{
        double x[2], out[{N_RESULTS}];
        while (fread(x, sizeof x, 1, stdin)) gm_rules(x, out), fwrite(out, sizeof out, 1, stdout);
    }}"""
    source = f'#include <stdio.h>\n#include "common/numbers.h"\n{translated(rules)}{main}\n'
    (tmp_path / "rules.c").write_text(source)
    flags = (*STRICT, *SANITIZED, "-I", f"{c_export.__path__[0]}/sources")
    run("cc", *flags, tmp_path / "rules.c", "-lm", "-o", tmp_path / "rules")

    inputs = np.array([(a, b) for a in (-7.3, -2.5, 0.1, 0.5, 1.5, 4.7) for b in (-1, 3, np.nan)])
    expected, kernel = np.zeros((len(inputs), N_RESULTS)), numba.njit(rules)
    for x, out in zip(inputs, expected, strict=True):
        kernel(x, out)
    found = np.frombuffer(run(tmp_path / "rules", input=inputs.tobytes()))
    np.testing.assert_array_equal(found.reshape(expected.shape), expected)


def bump(out):
    out[0] += 1
    return out[0]


def comprehension(x, out):
    out[0] = max([each for each in x if each])


def library_call(x, out):
    out[0] = np.sum(x)


def whole_arrays(x, out):
    out[0] = (x * 2)[0]


def varying_size(x, out):
    out[0] = np.empty(int(x[0]))[0]


def varying_slice(x, out):
    out[0] = x[int(x[0]) :][0]


def changing_type(x, out):
    kw = np.float32(x[0])
    kw = kw * x[1]


def writing_an_input(x, out):
    x[0] = 1


def open_order(x, out):
    out[1] = out[0] + bump(out)


def recursion(x, out):
    recursion(x, out)


@pytest.mark.parametrize(
    ("kernel", "cause"),
    [
        (comprehension, "the expression `[each for"),
        (library_call, "a call of np.sum"),
        (whole_arrays, "Array in the place of a number"),
        (varying_size, "size is not constant"),
        (varying_slice, "bounds that are not constant"),
        (changing_type, "kw, which is first float and then double"),
        (writing_an_input, "an assignment to `x[0]`"),
        (open_order, "bump in an expression"),
        (recursion, "recursion"),
    ],
)
def test_what_it_cannot_translate_is_refused_with_its_place(kernel, cause):
    lines, first = inspect.getsourcelines(kernel)
    with pytest.raises(InputError) as refusal:
        translated(kernel)
    assert str(refusal.value).startswith(f"{__file__}, line {first + len(lines) - 1}: ")
    assert cause in str(refusal.value)
