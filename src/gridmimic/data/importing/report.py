"""Wording shared by the summary and the error messages."""

from collections.abc import Iterable


def counted(number: int, noun: str) -> str:
    return f"{number} {noun}{'' if number == 1 else 's'}"


def listing(items: Iterable[str], limit: int = 24) -> str:
    shown = list(items)
    rest = f" and {len(shown) - limit} more" if len(shown) > limit else ""
    return ", ".join(shown[:limit]) + rest


def quoted(names: Iterable[str], limit: int = 24) -> str:
    return listing((repr(name[:80]) for name in names), limit)


def duration_text(seconds: int) -> str:
    if seconds % 60:
        return f"{seconds} s"
    return f"{seconds // 60} min" if seconds <= 7200 else f"{seconds / 3600:g} h"


def offset_text(minutes: int) -> str:
    return f"{'-' if minutes < 0 else '+'}{abs(minutes) // 60:02}:{abs(minutes) % 60:02}"
