"""Text files as editors and spreadsheets save them, and output that never replaces anything."""

import codecs
import os
import re
import unicodedata
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from p3core.errors import P3labError

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_STRAY_BYTES = re.compile("[\udc80-\udcff]+")


def decode_text(content: bytes) -> str:
    """Decode UTF-8, UTF-16, UTF-32 or Windows-1252, and end every line with a line feed."""
    encoding = next((name for mark, name in _BYTE_ORDER_MARKS if content.startswith(mark)), "utf-8")
    head = content[:200]
    if encoding == "utf-8" and head.count(0) > len(head) // 4:
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        text = content.decode(encoding)
    except UnicodeDecodeError:
        # Byte by byte, so that a line pasted from an older file leaves the UTF-8 around it intact.
        text = _STRAY_BYTES.sub(_as_windows_1252, content.decode(errors="surrogateescape"))
    text = text.lstrip("\ufeff").rstrip("\x1a\x00").replace("\r\n", "\n").replace("\r", "\n")
    return unicodedata.normalize("NFC", text)


def _as_windows_1252(stray: re.Match[str]) -> str:
    return stray[0].encode(errors="surrogateescape").decode("cp1252", errors="replace")


def read_bytes(path: Path, *, max_bytes: int) -> bytes:
    """Read a file of limited size."""
    if not path.is_file():
        raise P3labError(f"There is no file {path}. Check the path.")
    if path.stat().st_size > max_bytes:
        raise P3labError(
            f"{path} is larger than the {max_bytes / 1e6:g} MB that such a file may have. "
            "Check that it is the right file."
        )
    return path.read_bytes()


def read_text(path: Path, *, max_bytes: int) -> str:
    return decode_text(read_bytes(path, max_bytes=max_bytes))


def safe_name(text: str) -> str:
    """Reduce a user's text to letters, digits and hyphens, for use inside a file name."""
    return re.sub(r"[\W_]+", "-", unicodedata.normalize("NFC", text)).strip("-")[:60]


def refuse_existing(folder: Path, file_names: Iterable[str]) -> None:
    for name in file_names:
        if (folder / name).exists():
            raise P3labError(
                f"{folder / name} exists already, and p3lab never overwrites results. "
                "Choose another --out."
            )


def prepare_folder(folder: Path, file_names: Iterable[str]) -> None:
    """Create an output folder, refusing one that already holds any of the named files."""
    refuse_existing(folder, file_names)
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise P3labError(
            f"The folder {folder} cannot be created ({error.strerror}). Choose another --out."
        ) from None
    if not os.access(folder, os.W_OK):
        raise P3labError(f"The folder {folder} is read-only. Choose another --out.")


@contextmanager
def whole_file(path: Path) -> Iterator[Path]:
    """Yield a scratch path that becomes `path` only once it is written whole."""
    scratch = path.with_name(f".{os.getpid()}-{path.name}")
    try:
        yield scratch
        scratch.replace(path)
    finally:
        scratch.unlink(missing_ok=True)
