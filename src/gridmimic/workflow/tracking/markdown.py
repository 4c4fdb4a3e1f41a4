"""Reports as the descriptions of runs, which MLflow's UI renders as Markdown and HTML."""

import re

_LONGEST_TAG = 8000
_TABLE_ROW = re.compile(r"^\| (?!--+ \|).*\|$", re.MULTILINE)
_PLAIN = re.compile(r"(?:[^\W_]|(?<=[^\W_])_(?=[^\W_])|[ .,=+/()-])*")


def literal(text: str) -> str:
    """A user's text on one line, as code if any of it could pass for markup or end a cell."""
    text = " ".join(text.split())
    if _PLAIN.fullmatch(text):
        return text
    return "`{}`".format(text.replace("`", "'").replace("|", "¦"))


def as_description(report: str) -> dict[str, str]:
    """The tag that holds it. A long report ends after its last paragraph that fits.

    The UI shows the first few lines until it is asked for more, so those should say the most.
    """
    report = _TABLE_ROW.sub(_spaced, report)
    if len(report) > _LONGEST_TAG:
        rest = "\n\nThe rest is among the artifacts."
        report = report[: _LONGEST_TAG - len(rest)].rpartition("\n\n")[0] + rest
    return {"mlflow.note.content": report}


def _spaced(row: re.Match[str]) -> str:
    """The UI leaves no space between columns. As code, a wide table would widen its whole page."""
    first, *others = (cell.strip() for cell in row[0].split("|")[1:-1])
    return f"| {' | &emsp;'.join([first, *others])} |"
