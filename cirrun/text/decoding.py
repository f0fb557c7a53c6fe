"""Text from a file that an editor or a spreadsheet has saved."""

import codecs
from pathlib import Path

from cirrun.errors import InputError

UNREADABLE = "\ufffd"  # stands for each byte of a legacy code page
_PIPE_BYTES = 2**20  # what is read of a pipe, which has no size


def read_text(path: Path, most_bytes: int) -> str:
    """The text of a file of at most `most_bytes`, with each line ending in a plain newline."""
    try:
        with path.open("rb") as file:
            size = max(path.stat().st_size, _PIPE_BYTES)
            data = file.read(min(size, most_bytes) + 1)  # which sets aside all that it may need
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    if len(data) > most_bytes:
        raise InputError(f"{path} is larger than the limit of {most_bytes // 1024:,} KiB")
    return decode(data)


def decode(data: bytes) -> str:
    """UTF-8, -16 or -32, with or without a byte-order mark."""
    if data.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        encoding = "utf-32"
    elif data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encoding = "utf-16"
    elif data.count(0) > len(data) // 4:  # in UTF-16, every other byte of ASCII is 0
        encoding = "utf-16-le" if data[1::2].count(0) > data[::2].count(0) else "utf-16-be"
    else:
        encoding = "utf-8"
    text = data.decode(encoding, errors="replace").lstrip("\ufeff").rstrip("\x1a")
    return text.replace("\r\n", "\n").replace("\r", "\n")
