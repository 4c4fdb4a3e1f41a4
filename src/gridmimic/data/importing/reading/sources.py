"""From paths to the bytes of each file, through folders and archives, within size limits."""

import gzip
import io
import zipfile
import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path, PurePath

from gridmimic.common.errors import InputError

MAX_BYTES = 500_000_000
"""The most that a file may hold, or an archive or workbook unpack to."""

_SUFFIXES = (
    *(".csv", ".tsv", ".txt", ".dat", ".parquet", ".pq", ".feather", ".arrow", ".ipc"),
    *(".xlsx", ".xlsm", ".xls", ".json", ".jsonl", ".xml", ".zip", ".gz"),
)
_ZIP, _GZIP = b"PK\x03\x04", b"\x1f\x8b"
_MAX_NESTING = 2  # AEMO's daily archives are zips of zips


@dataclass(frozen=True)
class Source:
    name: str
    data: bytes


def read_sources(paths: Sequence[Path], notes: list[str]) -> Iterator[Source]:
    """Yield one file at a time, having first checked the size of all of them."""
    files = sorted({file for path in paths for file in _files(Path(path), notes)})
    for file in files:
        _check_size(str(file), file.stat().st_size, "holds")
        if file.is_file() and zipfile.is_zipfile(file):
            with _archive_errors(str(file)), zipfile.ZipFile(file) as archive:
                _check_size(str(file), _unpacked_bytes(archive), "unpacks to")
    names_differ = len({file.name for file in files}) == len(files)
    for file in files:
        with file.open("rb") as stream:
            # A pipe has no size to check beforehand.
            data = stream.read() if file.is_file() else stream.read(MAX_BYTES + 1)
        _check_size(str(file), len(data), "holds")
        yield from _Unpacker(notes).unpack(Source(file.name if names_differ else str(file), data))


def _files(path: Path, notes: list[str]) -> list[Path]:
    if not path.exists():
        raise InputError(f"{path}: no such file or folder")
    if not path.is_dir():
        return [path]
    inside = sorted(file for file in path.rglob("*") if file.is_file())
    files = [file for file in inside if _is_data(file.relative_to(path), notes)]
    if not files:
        raise InputError(f"{path}: the folder holds no data files ({' '.join(_SUFFIXES)})")
    return files


def _is_data(path: PurePath, notes: list[str]) -> bool:
    hidden = any(part.startswith((".", "~$", "__MACOSX")) for part in path.parts)
    if hidden or path.name.lower().startswith("readme") or path.suffix == ".dvc":
        return False
    if path.suffix.lower() not in _SUFFIXES:
        notes.append(f"skipped {path}: not a kind of file that holds a table")
        return False
    return True


class _Unpacker:
    """Opens one file's archives, counting nested ones against the same limit."""

    def __init__(self, notes: list[str]) -> None:
        self._notes = notes
        self._bytes = 0

    def unpack(self, source: Source, depth: int = 0) -> Iterator[Source]:
        if not source.data.startswith((_ZIP, _GZIP)):
            yield source
            return
        if depth > _MAX_NESTING:
            raise InputError(f"{source.name}: archives are nested too deeply; unpack it first")
        with _archive_errors(source.name):
            if source.data.startswith(_GZIP):
                yield from self.unpack(self._gunzip(source), depth + 1)
                return
            archive = zipfile.ZipFile(io.BytesIO(source.data))
            self._count(source.name, _unpacked_bytes(archive))
            if "xl/workbook.xml" in archive.namelist():
                yield source
                return
            for member in archive.infolist():
                if not member.is_dir() and _is_data(PurePath(member.filename), self._notes):
                    with archive.open(member) as stream:
                        data = stream.read(member.file_size)
                    name = f"{source.name}/{member.filename}"
                    yield from self.unpack(Source(name, data), depth + 1)

    def _gunzip(self, source: Source) -> Source:
        stated = int.from_bytes(source.data[-4:], "little")
        _check_size(source.name, stated, "is cut short, or unpacks to")
        # The stated size is only that of the last of several joined streams.
        stream, chunks = gzip.GzipFile(fileobj=io.BytesIO(source.data)), []
        while chunk := stream.read(1 << 24):
            self._count(source.name, len(chunk))
            chunks.append(chunk)
        return Source(source.name, b"".join(chunks))

    def _count(self, name: str, n_bytes: int) -> None:
        self._bytes += n_bytes
        _check_size(name, self._bytes, "unpacks to")


def _unpacked_bytes(archive: zipfile.ZipFile) -> int:
    return sum(member.file_size for member in archive.infolist())


def _check_size(name: str, n_bytes: int, verb: str) -> None:
    if n_bytes > MAX_BYTES:
        raise InputError(
            f"{name}: {verb} {n_bytes / 1e6:.0f} MB, past the limit of {MAX_BYTES / 1e6:.0f} MB; "
            "split it, or export fewer columns"
        )


@contextmanager
def _archive_errors(name: str) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except (zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError, ValueError) as error:
        raise InputError(f"{name}: cannot unpack it ({error})") from None
