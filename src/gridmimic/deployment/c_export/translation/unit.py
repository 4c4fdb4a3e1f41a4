"""A C file: a function for each kernel and each set of constants that it is called with."""

import re
from typing import Any, NamedTuple

import numpy as np

from gridmimic.deployment.c_export.literals import definition
from gridmimic.deployment.c_export.translation import values as v
from gridmimic.deployment.c_export.translation.arithmetic import call, cast, common_type
from gridmimic.deployment.c_export.translation.body import (
    RESERVED,
    Body,
    unused_name,
    words,
    wrapped,
)
from gridmimic.deployment.c_export.translation.statements import Kernel
from gridmimic.deployment.c_export.translation.values import Array, Code, UnsupportedError, text


class Function(NamedTuple):
    """`result` is its value, in which each `Code` names a field of what it returns."""

    name: str
    type: str
    is_passed: list[bool]  # for each `Code` in its arguments
    result: Any
    has_effect: bool


class Unit:
    def __init__(self) -> None:
        self.prototypes: list[str] = []
        self._definitions: dict[str, str] = {}  # each after those that it uses
        self._made: dict[Any, Any] = {}
        self._names: set[str] = set()

    def export(self, function: Any, **arguments: Any) -> None:
        """Define `gm_<its name>`, with a parameter for each `Code` in `arguments`."""
        function = getattr(function, "py_func", function)
        self._define(function, arguments, f"gm_{function.__name__}", is_public=True)

    def source(self) -> str:
        needed, kept = words("".join(self.prototypes)), []
        for name, source in reversed(self._definitions.items()):
            if name in needed:
                needed |= words(source)
                kept.append(source)
        return "".join(reversed(kept))

    def table(self, name: str, values: Any) -> Array:
        key = name, v.signature(values)
        if key not in self._made:
            items = values.ravel() if values.size else np.zeros(1, values.dtype)  # none is empty
            name, kind = unused_name(f"gm_{name}_table", self._names), v.type_of(items[0])
            self._definitions[name] = "\nstatic " + definition(f"{kind} {name}[]", items).lstrip()
            self._made[key] = Array(Code(name, f"const {kind} *"), values.shape)
        table: Array = self._made[key]
        return table

    def call(self, function: Any, arguments: dict[str, Any], body: Body) -> tuple[Any, bool]:
        if v.codes_in(tuple(arguments.values())):  # or else each number would get its own function
            arguments = {name: v.numbers_as_code(each, False) for name, each in arguments.items()}
        given = tuple(arguments.values())
        key = function, v.signature(given)
        if key not in self._made:
            self._made[key] = None
            name = f"gm_{function.__module__.split('.')[-1]}_{function.__name__.strip('_')}"
            self._made[key] = self._define(function, arguments, unused_name(name, self._names))
        if (made := self._made[key]) is None:
            raise UnsupportedError("recursion")
        codes = zip(v.codes_in(given), made.is_passed, strict=True)
        value = call(made.name, made.type, *(code for code, is_passed in codes if is_passed))
        n_fields = len(v.codes_in(made.result))
        if n_fields > 1 or made.has_effect:
            value = body.hold("result", value, made.has_effect)

        def field(_: str, leaf: Any) -> Any:
            if not isinstance(leaf, Code):
                return leaf
            return Code(f"{value.text}.{leaf.text}", leaf.type) if n_fields > 1 else value

        return v.map_leaves(field, "", made.result), made.has_effect

    def _define(
        self, function: Any, arguments: dict[str, Any], name: str, is_public: bool = False
    ) -> Function:
        kernel = Kernel(function, arguments, self)
        if is_public:  # its caller expects a number even if that is a constant
            kernel.returns = [
                (line, v.numbers_as_code(each, True)) for line, each in kernel.returns
            ]
        try:
            result, kind = _write_returns(kernel, f"{name}_result")
        except UnsupportedError as error:
            raise kernel.refusal(kernel.tree, error) from error
        body, fields = kernel.body.source(kernel.parameters), v.codes_in(result)
        is_used = [each.text in words(body) for each in kernel.parameters]
        unused = [each for each, used in zip(kernel.parameters, is_used, strict=True) if not used]
        passed = [each for each in kernel.parameters if is_public or each not in unused]
        head = (
            f"{Code(name, kind).declaration}({', '.join(p.declaration for p in passed) or 'void'})"
        )
        source = f"\n/* {function.__module__}: {function.__qualname__} */\n"
        if len(fields) > 1:
            members = " ".join(f"{each.declaration};" for each in fields)
            source += wrapped(f"typedef struct {{ {members} }} {kind};") + "\n"
        if is_public:
            self.prototypes.append(wrapped(f"{head};") + "\n")
            body = "".join(f"    (void){each.text};\n" for each in unused) + body
        head = wrapped(head if is_public else f"static {head}")
        self._definitions[name] = f"{source}{head} {{\n{body}}}\n"
        return Function(name, kind, is_used, result, kernel.has_effect)


def _write_returns(kernel: Kernel, struct: str) -> tuple[Any, str]:
    """The result and its type. What is the same constant at every `return` stays one."""
    columns: list[list[str]] = []
    names = set(RESERVED)

    def field(name: str, *leaves: Any) -> Any:
        if not v.codes_in(leaves) and len(set(map(v.signature, leaves))) == 1:
            return leaves[0]
        kind = common_type(*leaves)
        if "*" in kind and kernel.body.arrays:
            raise UnsupportedError("a kernel that both makes and returns arrays")
        columns.append([text(cast(kind, leaf)) for leaf in leaves])
        return Code(unused_name(re.sub(r"^item\.(?=\D)", "", name).replace(".", "_"), names), kind)

    result = v.map_leaves(field, "item", *(value for _, value in kernel.returns))
    for (line, _), *items in zip(kernel.returns, *columns, strict=True):
        if items:
            value = f"({struct}){{{', '.join(items)}}}" if len(items) > 1 else items[0]
            line.text = f"return {value};"
    fields = v.codes_in(result)
    return result, struct if len(fields) > 1 else fields[0].type if fields else "void"
