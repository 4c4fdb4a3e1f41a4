"""A kernel's statements. Branches on constants are dropped, and a variable keeps one type."""

import ast
import inspect
import textwrap
from collections import Counter
from typing import Any

from gridmimic.common.errors import InputError
from gridmimic.deployment.c_export.translation import arrays
from gridmimic.deployment.c_export.translation import values as v
from gridmimic.deployment.c_export.translation.arithmetic import binary, cast
from gridmimic.deployment.c_export.translation.body import Line, words
from gridmimic.deployment.c_export.translation.expressions import Definitions, Expressions, name_of
from gridmimic.deployment.c_export.translation.values import Code, UnsupportedError, text


class Kernel(Expressions):
    """`returns` has the lines that wait for the result's type, each with its value."""

    def __init__(self, function: Any, arguments: dict[str, Any], unit: Definitions) -> None:
        super().__init__(function, unit)
        source, self._first_line = inspect.getsourcelines(function)
        self._file = function.__code__.co_filename
        module: Any = ast.parse(textwrap.dedent("".join(source)))
        self.tree = module.body[0]
        self.returns: list[tuple[Line, Any]] = []
        self._n_stores = _stores(self.tree) + Counter(list(arguments))
        self._variables: dict[str, Code] = {}
        self._counters: dict[str, Code] = {}
        self._is_unrolling = False
        for name, value in arguments.items():
            self.locals[name] = v.map_leaves(self._parameter, name, value)
        self.parameters = v.codes_in(tuple(self.locals.values()))
        changed = [name for name in arguments if self._n_stores[name] > 1]
        self._fixed = set(self.parameters) - {*v.codes_in(tuple(map(self.locals.get, changed)))}
        for name in changed:
            self._bind(name, self.locals.pop(name), is_variable=True)
        if not self._block(self.tree.body):
            self.returns.append((Line(1, ""), None))

    def refusal(self, node: Any, error: Exception) -> InputError:
        place = f"{self._file}, line {self._first_line + node.lineno - 1}"
        return InputError(f"{place}: the C export cannot translate {error}")

    def _parameter(self, name: str, leaf: Any) -> Any:
        return self._variable(name, leaf.type) if isinstance(leaf, Code) else leaf

    def _variable(self, name: str, kind: str) -> Code:
        if name not in self._variables:
            self._variables[name] = self.body.variable(name, kind)
        if (before := self._variables[name].type) != kind:
            raise UnsupportedError(f"{name}, which is first {before} and then {kind}")
        return self._variables[name]

    def _block(self, statements: list[ast.stmt]) -> bool:
        """Whether it always leaves before its end."""
        for node in statements:
            try:
                if self._statement(node):
                    return True
            except InputError:
                raise
            except (UnsupportedError, TypeError, ValueError, LookupError, AttributeError) as error:
                raise self.refusal(node, error) from error
        return False

    def _statement(self, node: ast.stmt) -> bool:
        self.whole_value = getattr(node, "value", None)
        match node:
            case ast.Pass():
                pass
            case ast.Expr(value):
                self.value(value)
            case ast.Assign(targets, value):
                self._assign(targets, self.value(value))
            case ast.AnnAssign(target, _, value) if value:
                self._assign([target], self.value(value))
            case ast.AugAssign(target, op, value):
                self.whole_value = None
                self._assign([target], binary(type(op), self.value(target), self.value(value)))
            case ast.Return(value):
                result = self.value(value)
                self.returns.append((self.body.add("return;"), result))
                return True
            case ast.Break() | ast.Continue() if not self._is_unrolling:
                self.body.add(f"{ast.unparse(node)};")
                return True
            case ast.If(test, body, orelse):
                return self._if(self.value(test), body, orelse)
            case ast.While(test, body, []):
                self._loop(f"while ({text(self.lone_value(test))})", body)
            case ast.For(orelse=[]):
                return self._for(node)
            case _:
                raise UnsupportedError(f"the statement `{ast.unparse(node).splitlines()[0]}`")
        return False

    def _if(self, test: Any, body: list[ast.stmt], orelse: list[ast.stmt]) -> bool:
        if not isinstance(test, Code):
            return self._block(body if test else orelse)
        with self.body.block(f"if ({text(test)})"):
            leaves = self._block(body)
        if not orelse:
            return False
        with self.body.block("else"):
            return self._block(orelse) and leaves

    def _loop(self, head: str, body: list[ast.stmt], *first: Any) -> None:
        """`first` may be a target, and the value that it takes in each round."""
        outer, self._is_unrolling = self._is_unrolling, False
        with self.body.block(head):
            if first:
                self._store(first[0], first[1], is_loops=True)
            self._block(body)
        self._is_unrolling = outer

    def _for(self, node: ast.For) -> bool:
        names, leaves = words(ast.unparse(node.target)), False
        if names & _stores(node).keys():
            raise UnsupportedError("a loop that assigns to its own variable")
        if isinstance(node.iter, ast.Call) and self.value(node.iter.func) is range:
            index = self._counter(ast.unparse(node.target))
            self.locals[ast.unparse(node.target)] = index
            if head := self._range(index, *map(self.value, node.iter.args)):
                self._loop(head, node.body)
        elif _is_unrolled(items := self.value(node.iter)):
            outer, self._is_unrolling = self._is_unrolling, True
            for each in items:
                self._store(node.target, each, is_loops=True)
                if leaves := self._block(node.body):
                    break
            self._is_unrolling = outer
        elif head := self._range(index := self.body.variable("row", v.INT), arrays.length(items)):
            each = arrays.item(items, index, name_of(node.iter), self.unit.table)
            self._loop(head, node.body, node.target, each)
        for name in names:
            self.locals.pop(name, None)
        return leaves

    def _counter(self, name: str) -> Code:
        """Loops that follow each other share theirs."""
        if name not in self._counters or name in self.locals:
            self._counters[name] = self.body.variable(name, v.INT)
        return self._counters[name]

    def _range(self, index: Code, *bounds: Any) -> str | None:
        """A loop's head, unless it is known to be empty."""
        start, stop, step = (0, *bounds, 1) if len(bounds) == 1 else (*bounds, 1)[:3]
        if isinstance(step, Code):
            raise UnsupportedError("a range whose step is not constant")
        if not v.codes_in(bounds) and not range(*bounds):
            return None
        if isinstance(stop, Code) and stop not in self._fixed:
            stop = self.body.hold(f"{index.text}_stop", stop)
        test = text(binary(ast.Lt if step > 0 else ast.Gt, index, stop))
        advance = {1: "++", -1: "--"}.get(step, f" += {step}")
        return f"for ({index.declaration} = {text(start)}; {test}; {index.text}{advance})"

    def _assign(self, targets: list[Any], value: Any) -> None:
        """Python computes all values before it stores any. So hold those that a store changes."""
        assigned = " ".join(map(ast.unparse, targets))
        names = words(assigned)
        stored = {
            each.text for path, each in self._variables.items() if path.split(".")[0] in names
        }

        def held(_: str, leaf: Any) -> Any:
            if not isinstance(leaf, Code):
                return leaf
            reads_arrays = "[" in assigned and ("[" in leaf.text or "(" in leaf.text)
            return (
                self.body.hold("next", leaf) if reads_arrays or words(leaf.text) & stored else leaf
            )

        if len(v.codes_in(value)) > 1 or len(targets) > 1 or isinstance(targets[0], ast.Tuple):
            value = v.map_leaves(held, "", value)
        for target in targets:
            self._store(target, value)

    def _store(self, target: ast.expr, value: Any, is_loops: bool = False) -> None:
        match target:
            case ast.Name(name):
                self._bind(name, value, is_variable=not is_loops and self._n_stores[name] > 1)
            case ast.Tuple(parts) if arrays.length(value) == len(parts):
                for i, part in enumerate(parts):
                    self._store(part, arrays.item(value, i, "values", self.unit.table), is_loops)
            case ast.Subscript(owner) if _is_writable(self.value(owner)):
                place = self.value(target)
                self.body.add(f"{text(place)} = {text(cast(place.type, value))};")
                self.has_effect = True
            case _:
                raise UnsupportedError(f"an assignment to `{ast.unparse(target)}`")

    def _bind(self, name: str, value: Any, is_variable: bool) -> None:
        """A name that is assigned only once may stand for a constant, or for a parameter."""

        def assigned(path: str, leaf: Any) -> Any:
            if not isinstance(leaf, Code) or (leaf in self._fixed and not is_variable):
                return leaf
            variable = self._variable(path, leaf.type)
            if variable != leaf:
                self.body.add(leaf.text, variable)
            return variable

        value = v.map_leaves(assigned, name, v.as_variable(value) if is_variable else value)
        if is_variable and v.signature(self.locals.get(name, value)) != v.signature(value):
            raise UnsupportedError(f"{name}, which changes its form")
        self.locals[name] = value


def _stores(tree: ast.AST) -> Counter[str]:
    """How often each name is assigned, other than as a loop's variable."""
    nodes = list(ast.walk(tree))
    loops = {each for node in nodes if isinstance(node, ast.For) for each in ast.walk(node.target)}
    names = (node for node in nodes if isinstance(node, ast.Name) and node not in loops)
    return Counter(node.id for node in names if isinstance(node.ctx, ast.Store))


def _is_unrolled(items: Any) -> bool:
    """Each round then has its own constants: a record's fields, or an array's length."""
    if isinstance(items, tuple):
        return not isinstance(items, v.Array) and bool(v.codes_in(items))
    return bool(items.dtype.names)


def _is_writable(value: Any) -> bool:
    return isinstance(value, v.Array) and not value.pointer.type.startswith("const")
