"""A C function's statements: named as they are added, then pruned, declared and laid out."""

import re
import textwrap
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import count
from typing import Any

from gridmimic.deployment.c_export.translation.values import Code, text

RESERVED = re.findall(
    r"\w+",
    """auto bool case char const default do double enum extern float goto inline int long register
    restrict short signed sizeof static struct switch typedef union unsigned void volatile true
    false sqrt exp log sin cos tanh rint fabs copysign isnan""",
)


@dataclass
class Line:
    """If it has a `target`, then `text` is the value that it assigns."""

    depth: int
    text: str
    target: Code | None = None
    has_effect: bool = False


def words(source: str) -> set[str]:
    """The identifiers, without the fields of structs."""
    return set(re.findall(r"(?<![\w.])[^\W\d]\w*", source))


def unused_name(wanted: str, taken: set[str]) -> str:
    names = (f"{wanted}_{n}" if n > 1 else wanted for n in count(1))
    name = next(name for name in names if name not in taken)
    taken.add(name)
    return name


def wrapped(line: str, depth: int = 0) -> str:
    """Broken only after a comma, a semicolon or an operator."""
    indent, glued = 4 * depth * " ", re.sub(r"(?<![-,;+/?:&|]) ", "@", line)
    options: Any = {"break_long_words": False, "break_on_hyphens": False}
    lines = textwrap.fill(indent + glued, 100, subsequent_indent=indent + 8 * " ", **options)
    return lines.replace("@", " ")


class Body:
    def __init__(self) -> None:
        self.lines: list[Line] = []
        self.arrays: list[str] = []
        self._names, self._depth = set(RESERVED), 1

    def variable(self, name: str, kind: str) -> Code:
        return Code(unused_name(name.replace(".", "_"), self._names), kind)

    def add(self, source: str, target: Code | None = None, has_effect: bool = False) -> Line:
        self.lines.append(Line(self._depth, source, target, has_effect))
        return self.lines[-1]

    def hold(self, name: str, value: Code, has_effect: bool = False) -> Code:
        """A new variable with the value as it is now."""
        variable = self.variable(name, value.type)
        self.add(text(value), variable, has_effect)
        return variable

    @contextmanager
    def block(self, head: str) -> Iterator[None]:
        if head == "else":
            self.lines[-1].text = "} else {"
        else:
            self.add(f"{head} {{")
        self._depth += 1
        yield
        self._depth -= 1
        self.add("}")

    def source(self, parameters: list[Code]) -> str:
        while self._prune():
            pass
        targets = dict.fromkeys(line.target for line in self.lines if line.target)
        firsts = {each: self._declaring_line(each) for each in targets if each not in parameters}
        top = [f"{each.declaration} = 0;" for each, line in firsts.items() if line is None]
        used = set().union(*(words(line.text) for line in self.lines))
        arrays = [f"{each};" for each in self.arrays if each.split()[1].split("[")[0] in used]
        written = [wrapped(line, 1) for line in arrays + top]
        for line in self.lines:
            source = line.text
            if target := line.target:
                left = target.declaration if firsts.get(target) is line else target.text
                source = f"{left} = {source};"
            written.append(wrapped(source, line.depth))
        return "".join(f"{line}\n" for line in written)

    def _prune(self) -> bool:
        """Drop what constants have left without a use, which compilers would warn of."""
        read = set()
        for line in self.lines:
            read |= words(line.text) - {line.target and line.target.text}
        kept: list[Line] = []
        for line in self.lines:
            if line.target and line.target.text not in read:
                if line.has_effect:
                    kept.append(Line(line.depth, f"{line.text};"))
            elif line.text == "}" and re.match(r"(for|if) .*{$", kept[-1].text):
                kept.pop()
            else:
                kept.append(line)
        has_changed, self.lines = kept != self.lines, kept
        return has_changed

    def _declaring_line(self, variable: Code) -> Line | None:
        """Its first assignment, if all its uses are in that one's block."""
        uses = [
            i
            for i, line in enumerate(self.lines)
            if line.target == variable or variable.text in words(line.text)
        ]
        span = self.lines[uses[0] : uses[-1] + 1]
        is_local = span[0].target == variable and all(x.depth >= span[0].depth for x in span)
        return span[0] if is_local else None
