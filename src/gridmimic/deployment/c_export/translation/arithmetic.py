"""Operators and mathematical functions by Numba's rules. On constants they give constants."""

import ast
import math
import operator
from functools import partial, reduce
from typing import Any

import numpy as np

from gridmimic.deployment.c_export.translation import values as v
from gridmimic.deployment.c_export.translation.values import (
    BOOL,
    DOUBLE,
    FLOAT,
    INT,
    Code,
    Complex,
    UnsupportedError,
    text,
    type_of,
)

_OPERATORS: dict[type, tuple[Any, str, int]] = {
    ast.Add: (operator.add, "+", v.SUM),
    ast.Sub: (operator.sub, "-", v.SUM),
    ast.Mult: (operator.mul, "*", v.PRODUCT),
    ast.Div: (np.divide, "/", v.PRODUCT),
    ast.FloorDiv: (operator.floordiv, "gm_floor_divide", v.ATOM),
    ast.Mod: (operator.mod, "gm_modulo", v.ATOM),
    ast.BitAnd: (operator.and_, "&", v.ATOM),
    ast.BitOr: (operator.or_, "|", v.ATOM),
    ast.LShift: (operator.lshift, "<<", v.ATOM),
    ast.RShift: (operator.rshift, ">>", v.ATOM),
    ast.Lt: (operator.lt, "<", v.COMPARISON),
    ast.LtE: (operator.le, "<=", v.COMPARISON),
    ast.Gt: (operator.gt, ">", v.COMPARISON),
    ast.GtE: (operator.ge, ">=", v.COMPARISON),
    ast.Eq: (operator.eq, "==", v.COMPARISON),
    ast.NotEq: (operator.ne, "!=", v.COMPARISON),
}
_BIT_OPERATORS = (ast.BitAnd, ast.BitOr, ast.LShift, ast.RShift)
_SUFFIXES = {BOOL: "i", INT: "i", FLOAT: "f", DOUBLE: ""}


def common_type(*numbers: Any) -> str:
    """Single precision survives only among itself and flags."""
    kinds = set(map(type_of, numbers))
    if len(kinds) > 1:
        kinds.discard(BOOL)
    if len(kinds) > 1 and not kinds <= v.CONSTRUCTORS.keys():
        raise UnsupportedError("a choice between arrays of different types")
    return kinds.pop() if len(kinds) == 1 else DOUBLE


def cast(kind: str, number: Any) -> Any:
    if type_of(number) == kind:
        return number
    if isinstance(number, Code):
        return Code(f"({kind}){text(number, v.UNARY)}", kind, v.UNARY)
    with np.errstate(all="ignore"):
        return v.CONSTRUCTORS[kind](number)


def binary(op: type, left: Any, right: Any) -> Any:
    if op is ast.Mult and isinstance(left, Complex) and isinstance(right, Complex):
        ac, ad, bc, bd = (binary(ast.Mult, one, other) for one in left for other in right)
        return Complex(binary(ast.Sub, ac, bd), binary(ast.Add, ad, bc))
    if op is ast.Pow and type_of(right) == INT and right == 2:
        return binary(ast.Mult, left, left)
    if op not in _OPERATORS:
        raise UnsupportedError(f"the operator {op.__name__}")
    (compute, symbol, precedence), kind = _OPERATORS[op], common_type(left, right)
    if kind in (BOOL, INT):
        kind = DOUBLE if op is ast.Div else INT
    elif precedence == v.ATOM:
        raise UnsupportedError("a bit operator, // or % of other than integers")
    left, right = cast(kind, left), cast(kind, right)
    kind = BOOL if precedence == v.COMPARISON else kind
    if not v.codes_in((left, right)):
        with np.errstate(all="ignore"):
            return v.CONSTRUCTORS[kind](compute(left, right))
    if op in _BIT_OPERATORS:  # C ranks them otherwise, and compilers warn without brackets
        return Code(f"({text(left, v.UNARY)} {symbol} {text(right, v.UNARY)})", kind)
    if precedence == v.ATOM:
        return call(symbol, kind, left, right)
    if (op, kind) == (ast.Add, INT) and 0 in (left, right):
        return right if left == 0 else left
    operands = text(left, max(precedence, v.SUM)), text(right, precedence + 1)
    return Code(f" {symbol} ".join(operands), kind, precedence)


def unary(op: type, number: Any) -> Any:
    if op not in (ast.Not, ast.USub):
        raise UnsupportedError(f"the operator {op.__name__}")
    if not isinstance(number, Code):
        return not number if op is ast.Not else -number
    symbol, kind = ("!", BOOL) if op is ast.Not else ("-", common_type(number))
    return Code(symbol + text(number, v.ATOM), kind, v.UNARY)


def logical(is_and: bool, flags: list[Any]) -> Any:
    if any(type_of(flag) != BOOL for flag in flags):
        raise UnsupportedError("`and` or `or` of other than flags")
    if any(not isinstance(flag, Code) and flag != is_and for flag in flags):
        return not is_and
    codes = v.codes_in(tuple(flags))
    if len(codes) < 2:
        return codes[0] if codes else is_and
    symbol = " && " if is_and else " || "
    return Code(symbol.join(text(code, v.COMPARISON) for code in codes), BOOL, v.LOGIC)


def choice(test: Code, one: Any, other: Any) -> Any:
    if not v.codes_in((one, other)) and v.signature(one) == v.signature(other):
        return one
    kind = common_type(one, other)
    first, second = (text(cast(kind, each), v.LOGIC) for each in (one, other))
    condition = text(test, v.LOGIC) if test.type == BOOL else text(binary(ast.NotEq, test, 0))
    return Code(f"{condition} ? {first} : {second}", kind, v.CHOICE)


def call(name: str, kind: str, *arguments: Any) -> Code:
    return Code(f"{name}({', '.join(map(text, arguments))})", kind)


def _extreme(function: Any, *numbers: Any) -> Any:
    kind = common_type(*numbers)
    numbers = tuple(cast(kind, number) for number in numbers)
    if not v.codes_in(numbers):
        return function(numbers)
    return reduce(partial(call, f"gm_{function.__name__}{_SUFFIXES[kind]}", kind), numbers)


def _libm(name: str, *numbers: Any) -> Code:
    kind = FLOAT if common_type(*numbers) == FLOAT else DOUBLE
    return call(name + _SUFFIXES[kind], kind, *numbers)


def _absolute(number: Any) -> Any:
    if type_of(number) == INT:
        return _extreme(max, number, unary(ast.USub, number))
    return _libm("fabs", number) if isinstance(number, Code) else abs(number)


def _round(number: Any) -> Any:
    return cast(INT, _libm("rint", number)) if isinstance(number, Code) else round(number)


FUNCTIONS: dict[Any, Any] = {
    min: partial(_extreme, min),
    max: partial(_extreme, max),
    abs: _absolute,
    round: _round,
    complex: lambda real, imag: Complex(cast(DOUBLE, real), cast(DOUBLE, imag)),
    math.isnan: lambda number: binary(ast.NotEq, call("isnan", INT, number), 0),
    math.copysign: partial(_libm, "copysign"),
    np.float32: partial(cast, FLOAT),
    np.float64: partial(cast, DOUBLE),
    **dict.fromkeys((int, np.int64, np.uint64), partial(cast, INT)),
    **{
        getattr(module, name): partial(_libm, name)
        for name in ("sqrt", "exp", "log", "sin", "cos", "tanh")
        for module in (math, np)
    },
}
