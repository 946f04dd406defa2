"""Text files, in whichever encoding an editor or a spreadsheet saved them."""

import codecs
import re
from pathlib import Path

from ..errors import InputError
from .paths import reading


def read_text(path: Path, kind: str, max_bytes: int) -> str:
    """The text of a file of this `kind`, with plain line ends and U+FFFD for what is not Unicode."""
    with reading(path, kind), path.open("rb") as stream:
        raw = stream.read(max_bytes + 1)
    if raw.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        encoding = "utf-32"
    elif raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encoding = "utf-16"
    elif 0 in raw[:2]:  # the zero byte of a first ASCII character shows UTF-16 and its order
        encoding = "utf-16-le" if raw[0] else "utf-16-be"
    else:
        encoding = "utf-8-sig"
    text = raw.decode(encoding, errors="replace")
    if "\0" in text:
        raise InputError(f"this is not {kind}, which is plain text. Check the name, or save it as text.")
    if len(raw) > max_bytes:
        raise InputError(f"this is not {kind}: it is larger than {max_bytes // 1024} kB. Check the name.")
    return re.sub(r"\r+\n?", "\n", text).rstrip("\x1a")
