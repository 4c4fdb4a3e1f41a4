"""The values of a kernel's expressions."""

import ast
import builtins
import inspect
import math
from collections import ChainMap
from itertools import pairwise
from typing import Any, Protocol

import numpy as np

from gridmimic.deployment.c_export.translation import arithmetic, arrays
from gridmimic.deployment.c_export.translation.body import Body
from gridmimic.deployment.c_export.translation.values import (
    Array,
    Code,
    UnsupportedError,
    codes_in,
    map_leaves,
    type_of,
)


class Definitions(Protocol):
    def table(self, name: str, values: Any) -> Array: ...

    def call(self, function: Any, arguments: dict[str, Any], body: Body) -> tuple[Any, bool]:
        """Its value, and whether it writes to an array."""


class Expressions:
    def __init__(self, function: Any, unit: Definitions) -> None:
        self.unit, self.body, self.has_effect = unit, Body(), False
        self.locals: dict[str, Any] = {}
        self.whole_value: ast.AST | None = None  # of the present statement
        self._local_names = function.__code__.co_varnames
        closure = dict(inspect.getclosurevars(function).nonlocals)
        self._globals = ChainMap(closure, function.__globals__, vars(builtins))

    def value(self, node: ast.AST | None) -> Any:
        match node:
            case None:
                return None
            case ast.Constant(constant):
                return constant
            case ast.Name(name):
                names = self.locals if name in self._local_names else self._globals
                if name not in names:
                    raise UnsupportedError(f"{name}, which has no value here")
                return names[name]
            case ast.Tuple(items):
                return tuple(map(self.value, items))
            case ast.Slice(start, stop, step):
                return slice(*map(self.value, (start, stop, step)))
            case ast.Attribute(owner, name):
                return arrays.attribute(self.value(owner), name, self.unit.table)
            case ast.Subscript(owner, index):
                whole = self.value(owner)
                return arrays.item(whole, self.value(index), name_of(owner), self.unit.table)
            case ast.BinOp(left, op, right):
                return arithmetic.binary(type(op), self.value(left), self.value(right))
            case ast.UnaryOp(op, operand):
                return arithmetic.unary(type(op), self.value(operand))
            case ast.Compare(first, ops, others):
                pairs = zip(ops, pairwise(map(self.value, [first, *others])), strict=True)
                return arithmetic.logical(True, [arithmetic.binary(type(o), *p) for o, p in pairs])
            case ast.BoolOp(op, operands):
                return self._logical(isinstance(op, ast.And), operands)
            case ast.IfExp(test, one, other):
                return self._choice(self.value(test), one, other)
            case ast.Call():
                return self._call(node)
        raise UnsupportedError(f"the expression `{ast.unparse(node)}`")

    def lone_value(self, node: ast.AST) -> Any:
        """For what may be skipped or repeated, and so can have no statement put before it."""
        n_lines, value = len(self.body.lines), self.value(node)
        if len(self.body.lines) > n_lines:
            raise UnsupportedError(f"`{ast.unparse(node)}` in a condition; give it a name first")
        return value

    def _logical(self, is_and: bool, operands: list[ast.expr]) -> Any:
        flags = [self.value(operands[0])]
        for operand in operands[1:]:
            if isinstance(flags[-1], Code) or flags[-1] == is_and:
                flags.append(self.lone_value(operand))
        return arithmetic.logical(is_and, flags)

    def _choice(self, test: Any, one: ast.expr, other: ast.expr) -> Any:
        if not isinstance(test, Code):
            return self.value(one if test else other)
        both = self.lone_value(one), self.lone_value(other)
        return map_leaves(lambda _, *leaves: arithmetic.choice(test, *leaves), "", *both)

    def _call(self, node: ast.Call) -> Any:
        function, arguments = self.value(node.func), list(map(self.value, node.args))
        keywords = {str(each.arg): self.value(each.value) for each in node.keywords}
        known: dict[Any, Any] = {len: arrays.length, np.empty: self._empty, **arithmetic.FUNCTIONS}
        if function in known:
            return known[function](*arguments, **keywords)
        if isinstance(function, type) and hasattr(function, "_fields"):
            return function(*arguments, **keywords)
        function = getattr(function, "py_func", function)
        if not inspect.isfunction(function) or function.__module__.startswith("numpy"):
            raise UnsupportedError(f"a call of {ast.unparse(node.func)}")
        if function.__code__.co_varnames[:1] == ("self",):  # it is `dispatched`
            function = getattr(type(arguments[0]), function.__name__)
        bound = inspect.signature(function).bind(*arguments, **keywords)
        bound.apply_defaults()
        value, has_effect = self.unit.call(function, bound.arguments, self.body)
        if has_effect and node is not self.whole_value:  # C leaves the order of operands open
            raise UnsupportedError(f"{function.__name__} in an expression, as it writes to arrays")
        self.has_effect |= has_effect
        return value

    def _empty(self, shape: Any, dtype: Any = np.float64) -> Array:
        shape, kind = shape if isinstance(shape, tuple) else (shape,), type_of(dtype(0))
        if codes_in(shape):
            raise UnsupportedError("an array whose size is not constant")
        pointer = self.body.variable("buffer", f"{kind} *")
        self.body.arrays.append(f"{kind} {pointer.text}[{max(math.prod(shape), 1)}]")
        return Array(pointer, shape)


def name_of(node: ast.AST) -> str:
    return str(getattr(node, "id", getattr(node, "attr", "values"))).strip("_").lower()
