"""A user's file as bytes and as text, within the size limits."""

import codecs
import os
import re
from pathlib import Path

from balance_gym.base.errors import InputError
from balance_gym.files.arguments import argument

MAX_BYTES = 200_000_000
MAX_ROWS = 5_000_000

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_SAMPLE_BYTES = 65_536


def too_large(path: object, what: str) -> InputError:
    return InputError(
        f"{path} {what}, and the limits are {MAX_BYTES / 1e6:g} MB and {MAX_ROWS:,} rows. "
        "Export a shorter stretch, fewer columns or fewer samples."
    )


def read_bytes(path: str | os.PathLike[str]) -> bytes:
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"Give the path of a file, not a {type(path).__name__}.")
    try:
        with Path(path).expanduser().open("rb") as file:
            size = os.fstat(file.fileno()).st_size
            # A pipe reports no size, so the read has its own limit.
            content = file.read(MAX_BYTES + 1) if size <= MAX_BYTES else b""
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from None
    if max(size, len(content)) > MAX_BYTES:
        raise too_large(path, f"has {max(size, len(content)):,} bytes")
    return content


def find_encoding(content: bytes, given: str | None = None) -> str:
    """The user's encoding, or that of the byte-order mark, or the likeliest."""
    if given is not None:
        try:
            b"0".decode(given, errors="replace")
        except (LookupError, TypeError):
            raise InputError(
                f"Unknown encoding {given!r}. Give one such as {argument('encoding', 'cp1252')}."
            ) from None
        return given
    for mark, encoding in _BYTE_ORDER_MARKS:
        if content.startswith(mark):
            return encoding
    sample = content[:_SAMPLE_BYTES]
    even, odd = sample[0::2].count(0), sample[1::2].count(0)
    if abs(even - odd) > len(sample) / 4:
        return "utf-16-be" if even > odd else "utf-16-le"
    try:
        content.decode()
    except UnicodeDecodeError:
        return _code_page(sample)
    return "utf-8"


def _code_page(sample: bytes) -> str:
    # A lone °, µ or accent is too little for a detector, and nearly always Western European.
    if not re.search(rb"[\x80-\xff]{3}", sample):
        return "cp1252"
    from charset_normalizer import from_bytes

    best = from_bytes(b"\n".join(line for line in sample.splitlines() if not line.isascii())).best()
    return best.encoding if best and not best.encoding.startswith("utf") else "cp1252"
