"""Lengths, items, slices and fields. A constant that C must index becomes a table."""

import ast
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from gridmimic.deployment.c_export.translation.arithmetic import binary, cast, common_type
from gridmimic.deployment.c_export.translation.values import (
    ATOM,
    INT,
    SUM,
    Array,
    Code,
    Record,
    UnsupportedError,
    codes_in,
    text,
    type_of,
)

Tabulate = Callable[[str, Any], Array]


def length(value: Any) -> Any:
    return value.shape[0] if isinstance(value, Array) else len(value)


def attribute(value: Any, name: str, tabulate: Tabulate) -> Any:
    if isinstance(value, Record):
        return item(value.table[name], value.row, name, tabulate)
    if isinstance(value, Code) or (isinstance(value, Array) and name != "shape"):
        raise UnsupportedError(f"the attribute {name}")
    return value[name] if isinstance(value, np.void) else getattr(value, name)


def item(value: Any, index: Any, name: str, tabulate: Tabulate) -> Any:
    """`name` is for a table. An index that C computes must not be negative."""
    if type(index) is tuple:
        for each in index:
            if isinstance(each, slice):
                raise UnsupportedError("a slice among several indices")
            value = item(value, each, name, tabulate)
        return value
    if not isinstance(index, slice) and type_of(index) != INT:
        raise UnsupportedError("an index that is no integer")
    if isinstance(value, Array):
        return _part(value, index)
    if not isinstance(index, Code):
        return value[index]
    if isinstance(value, np.ndarray) and value.dtype.names:
        return Record(value, index)
    if not codes_in(value):
        return _part(tabulate(name, np.asarray(value)), index)
    kind = common_type(*value)
    items = ", ".join(text(cast(kind, each)) for each in value)
    return Code(f"(const {kind}[]){{{items}}}[{text(index)}]", kind)


def _part(array: Array, index: Any) -> Any:
    n_rows, shape = array.shape[0], array.shape[1:]
    if isinstance(index, slice):
        if codes_in((index.start, index.stop, n_rows)) or index.step is not None:
            raise UnsupportedError("a slice with a step, or with bounds that are not constant")
        rows = range(n_rows)[index]
        index, shape = rows.start, (len(rows), *shape)
    elif not isinstance(index, Code) and index < 0:
        index = binary(ast.Add, n_rows, index)
    row_size, pointer = math.prod(array.shape[1:]), array.pointer
    offset = index if row_size == 1 else binary(ast.Mult, index, row_size)
    if not shape:
        return Code(f"{text(pointer, ATOM)}[{text(offset)}]", array.item_type)
    if offset != 0:
        pointer = Code(f"{text(pointer, SUM)} + {text(offset, SUM + 1)}", pointer.type, SUM)
    return Array(pointer, shape)
