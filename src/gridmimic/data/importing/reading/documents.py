"""JSON and XML: parsing them within limits, and finding the tables in what they nest."""

import json
import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NoReturn
from xml.etree.ElementTree import Element, TreeBuilder
from xml.parsers import expat

import polars as pl

from gridmimic.common.errors import InputError
from gridmimic.data.importing.reading.dates import looks_like_date
from gridmimic.data.importing.reading.tables import Table, check_cells, make_table

MAX_DEPTH = 32
"""The most levels of nesting."""

JSON_START = re.compile(rb'\s*(\{\s*["}]|\[\s*[\[{\]])')
XML_START = re.compile(rb"\s*<([?!]|[\w:.-]+(\s[^<>]*)?>\s*<)")

Record = dict[str, str | None]


def _too_deep(name: str) -> InputError:
    return InputError(f"{name}: is nested past the limit of {MAX_DEPTH} levels")


def parse_json(name: str, data: bytes) -> Any:
    """One document, or one on each line. Numbers stay text, as in any other file."""
    decoder = json.JSONDecoder(parse_int=str, parse_float=str, parse_constant=str)
    text, position, documents = data.decode(), 0, []
    try:
        while start := re.compile(r"\S").search(text, position):
            document, position = decoder.raw_decode(text, start.start())
            documents.append(document)
    except json.JSONDecodeError as error:
        raise InputError(f"{name}: the JSON is damaged or cut short ({error})") from None
    except RecursionError:
        raise _too_deep(name) from None
    level = documents
    for _ in range(MAX_DEPTH):
        members = (node.values() if isinstance(node, dict) else node for node in level)
        level = [child for group in members for child in group if isinstance(child, dict | list)]
    if level:
        raise _too_deep(name)
    return documents[0] if len(documents) == 1 else documents


def parse_xml(name: str, data: bytes) -> Element:
    """The tree, without namespaces. Entities could swell a file or name another, so none may be."""
    builder, parser, depth = TreeBuilder(), expat.ParserCreate("utf-8"), 0

    def start(tag: str, attributes: dict[str, str]) -> None:
        nonlocal depth
        if (depth := depth + 1) > MAX_DEPTH:
            raise _too_deep(name)
        builder.start(tag.rpartition(":")[2], attributes)

    def end(tag: str) -> None:
        nonlocal depth
        depth -= 1
        builder.end(tag.rpartition(":")[2])

    def refuse_entity(entity: str, *_: object) -> NoReturn:
        raise InputError(f"{name}: uses the XML entity {entity!r}, and entities are not read")

    parser.StartElementHandler, parser.EndElementHandler = start, end
    parser.CharacterDataHandler = builder.data
    parser.EntityDeclHandler = parser.SkippedEntityHandler = refuse_entity
    check_cells(name, data.count(b"<") // 2)
    try:
        parser.Parse(data.lstrip(), True)
    except expat.ExpatError as error:
        raise InputError(f"{name}: the XML is damaged or cut short ({error})") from None
    return builder.close()


def as_json(element: Element) -> Any:
    children = defaultdict(list)
    for child in element:
        children[child.tag].append(as_json(child))
    fields = {tag: nodes if len(nodes) > 1 else nodes[0] for tag, nodes in children.items()}
    fields |= {name: text for name, text in element.items() if not name.startswith("xmlns")}
    text = (element.text or "").strip()
    return {**fields, "value": text} if fields and text else fields or text


def tables_in(name: str, document: Any) -> Iterator[Table]:
    """One table for each place in the document that holds a series."""
    found: dict[str, list[Record]] = defaultdict(list)
    for path, record in _records(document, "", {}):
        found[path].append(record)
    for path, records in found.items():
        names = list(dict.fromkeys(field for record in records for field in record))
        check_cells(name, len(names) * len(records))
        columns = [[record.get(field) for record in records] for field in names]
        cells = pl.DataFrame(
            [pl.Series(str(number), column, pl.String) for number, column in enumerate(columns)]
        )
        title = name if len(found) == 1 else f"{name}, at {_text(path) or '/'}"
        table = make_table(title, cells, [_text(field) or "" for field in names], 1)
        yield replace(table, row_noun="record")


def _records(node: Any, path: str, labels: Record) -> Iterator[tuple[str, Record]]:
    """Each row below a node, with the labels, such as a unit, that stand beside its series."""
    if isinstance(node, list):
        for item in node:
            if isinstance(item, list):
                yield path, labels | _flat(_named_by_place(item))
            elif isinstance(item, dict):
                inner = list(_records(item, path, labels))
                yield from inner if len(inner) > 1 else [(path, labels | _flat(item))]
    elif isinstance(node, dict):
        labels = labels | {
            field: _text(value)
            for field, value in node.items()
            if isinstance(value, str) and value and not value[0].isdigit()
        }
        if rows := _rows(node):
            yield from ((path, labels | _flat(row)) for row in rows)
            return
        for field, child in node.items():
            yield from _records(child, f"{path}/{field}", labels)


def _rows(node: dict[str, Any]) -> list[dict[str, Any]]:
    """The rows of a table that is stored by column or by time, rather than as a list of records."""
    names, cells = node.get("columns"), node.get("data")
    if isinstance(names, list) and isinstance(cells, list):
        lists = (row for row in cells if isinstance(row, list))
        rows = [dict(zip(map(str, names), row, strict=False)) for row in lists]
        index = node.get("index")
        if isinstance(index, list) and index and _is_time(index[0]):
            return [{"time": time, **row} for time, row in zip(index, rows, strict=False)]
        return rows
    if len(node) > 1 and all(map(_is_time, node)):
        return [
            {"time": time, **(row if isinstance(row, dict) else {"value": row})}
            for time, row in node.items()
        ]
    columns: dict[str, dict[Any, Any]] = {}
    for field, column in node.items():
        if isinstance(column, list) and column and not isinstance(column[0], dict | list):
            columns[field] = dict(enumerate(column))
        elif isinstance(column, dict) and column and all(at[:1].isdigit() for at in column):
            columns[field] = column
    index = max(columns.values(), key=len, default={})
    if len(index) < 2 or any(isinstance(cell, dict | list) for cell in index.values()):
        return []
    # A shorter list would not line up, whereas a mapping says where each value belongs.
    kept = {f: c for f, c in columns.items() if len(c) == len(index) or isinstance(node[f], dict)}
    timed = _is_time(next(iter(index)))
    places = dict.fromkeys(at for column in kept.values() for at in column)
    return [
        ({"time": at} if timed else {}) | {field: column.get(at) for field, column in kept.items()}
        for at in places
    ]


def _is_time(cell: Any) -> bool:
    return isinstance(cell, str) and bool(looks_like_date(cell) or re.fullmatch(r"\d{10,13}", cell))


def _named_by_place(cells: list[Any]) -> dict[str, Any]:
    names = ["time", "value"] if cells and _is_time(cells[0]) else []
    names += [f"#{place + 1}" for place in range(len(names), len(cells))]
    return dict(zip(names, cells, strict=False))


def _flat(fields: dict[str, Any], prefix: str = "") -> Record:
    record: Record = {}
    for field, value in fields.items():
        if isinstance(value, dict):
            record |= _flat(value, f"{prefix}{field}.")
        elif not isinstance(value, list):
            record[prefix + field] = _text(value)
    return record


def _text(value: Any) -> str | None:
    # JSON can spell half of a surrogate pair, which UTF-8 cannot hold.
    return None if value is None else str(value).encode(errors="replace").decode()
