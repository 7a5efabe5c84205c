"""Bytes to text and back: the one place that opens files."""

import codecs
import contextlib
import gzip
import io
import os
import shutil
import stat
import uuid
import zipfile
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

from jaxlevy.io.messages import clipped

MAX_BYTES = 64 * 2**20
ZIP = b"PK\x03\x04"
_GZIP = b"\x1f\x8b"
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CODE_PAGES = ("cp1252", "cp1250", "cp1251", "cp1254", "gb18030", "cp932", "cp949", "cp950", "mac_roman", "cp850")
_NOT_TEXT = {b"\xd0\xcf\x11\xe0": "an .xls or an encrypted workbook", b"PAR1": "a Parquet file", b"%PDF": "a PDF file"}
_LONGEST_NAME = 300


def source_name(source: Any) -> str:
    """What to call a path, an open file or a DataFrame in messages."""
    if isinstance(source, str | os.PathLike):
        return clipped(os.fsdecode(source), _LONGEST_NAME)
    if hasattr(source, "to_csv"):
        return f"the {type(source).__name__}"
    return clipped(str(getattr(source, "name", "the file")), _LONGEST_NAME)


def read_content(source: Any) -> bytes | str:
    """What a path or an open file holds, unpacked if it is one compressed file."""
    name = source_name(source)
    if isinstance(source, str | os.PathLike):
        path = Path(source).expanduser()
        require_size(name, path.stat().st_size)
        with path.open("rb") as file:
            content = file.read(MAX_BYTES + 1)
    elif hasattr(source, "read"):
        content = source.read(MAX_BYTES + 1)
    else:
        raise ValueError(f"Expected a path or an open file, got {type(source).__name__}.")
    require_size(name, len(content))
    if isinstance(content, bytes) and content.startswith((ZIP, _GZIP)):
        content = _unpacked(name, content)
        require_size(name, len(content))
    return content


def as_text(name: str, content: bytes | str, sense: Callable[[str], float] = lambda _: 0) -> str:
    """With plain newlines. Of the legacy code pages, the one whose text makes the most `sense` is taken."""
    text = content if isinstance(content, str) else _decode(name, content, sense)
    return text.replace("\ufeff", "").replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a\0")


def require_size(name: str, size: int) -> None:
    if size > MAX_BYTES:
        raise ValueError(f"{name} is over the limit of {MAX_BYTES >> 20} MiB. Cut it to the rows that you need.")


def is_stream(path: str | os.PathLike) -> bool:
    """Whether a path is a pipe, a device or this program's own output, none of which may be replaced."""
    with contextlib.suppress(OSError):
        found = Path(path).expanduser().stat()
        return not stat.S_ISREG(found.st_mode) or any(os.path.samestat(found, os.fstat(output)) for output in (1, 2))
    return False


def write_atomically(path: str | os.PathLike, text: str) -> None:
    """Write beside the target and rename, so that a reader sees the old file or the new, never a part."""
    if is_stream(path):
        with Path(path).expanduser().open("a", encoding="utf-8", newline="\n") as stream:
            stream.write(text)
        return
    target = Path(path).expanduser().resolve()
    scratch = target.with_name(f".{uuid.uuid4().hex}.tmp")
    try:
        with scratch.open("x", encoding="utf-8", newline="\n") as file:
            file.write(text)
            file.flush()
            os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, scratch)
        os.replace(scratch, target)
    except OSError as error:
        raise OSError(error.errno, error.strerror, os.fspath(path)) from error
    finally:
        scratch.unlink(missing_ok=True)


def _unpacked(name: str, content: bytes) -> bytes:
    """The one file in an archive. A workbook, which is an archive too, is left as it is."""
    try:
        if content.startswith(_GZIP):
            return gzip.GzipFile(fileobj=io.BytesIO(content)).read(MAX_BYTES + 1)
        archive = zipfile.ZipFile(io.BytesIO(content))
        members = [member for member in archive.namelist() if not member.endswith("/") and "__MACOSX" not in member]
        if len(members) != 1:
            return content
        with archive.open(members[0]) as file:
            return file.read(MAX_BYTES + 1)
    except (OSError, EOFError, RuntimeError, ValueError, zipfile.BadZipFile, zlib.error):
        raise ValueError(f"{name} is a damaged or encrypted workbook or archive. Save it again.") from None


def _decode(name: str, content: bytes, sense: Callable[[str], float]) -> str:
    for mark, what in _NOT_TEXT.items():
        if content.startswith(mark):
            raise ValueError(f"{name} is {what}, which is not read. Save it as .xlsx or CSV, or pass a DataFrame.")
    encoding = next((encoding for mark, encoding in _MARKS if content.startswith(mark)), None)
    head = content[:4000]
    if encoding is None and head.count(0) > len(head) / 4:
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        return content.decode(encoding or "utf-8")
    except UnicodeDecodeError:
        # Digits are the same in every code page, so the choice can't change a number.
        encoding = encoding or max(_CODE_PAGES, key=lambda page: sense(head.decode(page, errors="replace")))
        return content.decode(encoding, errors="replace")
