"""Bytes to text and back: the one place that opens files."""

import codecs
import os
import shutil
import uuid
from pathlib import Path
from typing import Any

MAX_BYTES = 64 * 2**20
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_ARCHIVES = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"\x1f\x8b", b"PAR1")


def source_name(source: Any) -> str:
    """What to call a path, an open file or a DataFrame in messages."""
    if isinstance(source, str | os.PathLike):
        return os.fspath(source)
    return f"the {type(source).__name__}" if hasattr(source, "to_csv") else str(getattr(source, "name", "the file"))


def read_text(source: Any) -> str:
    """The text of a path or an open file, in whichever encoding it was saved, with plain newlines."""
    name = source_name(source)
    if isinstance(source, str | os.PathLike):
        path = Path(source).expanduser()
        _require_size(name, path.stat().st_size)
        with path.open("rb") as file:
            content = file.read(MAX_BYTES + 1)
    elif hasattr(source, "read"):
        content = source.read(MAX_BYTES + 1)
    else:
        raise ValueError(f"Expected a path or an open file, got {type(source).__name__}.")
    _require_size(name, len(content))
    text = content if isinstance(content, str) else _decode(name, content)
    return text.replace("\ufeff", "").replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a\0")


def write_atomically(path: str | os.PathLike, text: str) -> None:
    """Write beside the target and rename, so that a reader sees the old file or the new, never a part."""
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


def _require_size(name: str, size: int) -> None:
    if size > MAX_BYTES:
        raise ValueError(f"{name} is over the limit of {MAX_BYTES >> 20} MiB. Cut it to the rows that you need.")


def _decode(name: str, content: bytes) -> str:
    if content.startswith(_ARCHIVES):
        raise ValueError(f"{name} is a workbook or an archive, not text. Save it as CSV, or pass a DataFrame.")
    encoding = next((encoding for mark, encoding in _MARKS if content.startswith(mark)), None)
    head = content[:1000]
    if encoding is None and head.count(0) > len(head) / 4:
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        return content.decode(encoding or "utf-8")
    except UnicodeDecodeError:
        # Names, numbers and dates are ASCII in every legacy code page, so the choice can't change a value.
        return content.decode(encoding or "cp1252", errors="replace")
