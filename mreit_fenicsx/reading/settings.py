"""From the bytes of a case file to its checked settings."""

import re
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from ..errors import InputError
from .schema import FORMAT_VERSION, Case
from .text import read_text

MAX_BYTES = 2**20


def read_settings(path: Path) -> Case:
    """The keys of a case file, checked against the schema."""
    table = _parse(read_text(path, "a case file", MAX_BYTES))
    # Checked first, since a newer file's other keys would give misleading errors.
    if (version := table.get("format_version", FORMAT_VERSION)) != FORMAT_VERSION:
        newer = isinstance(version, int) and version > FORMAT_VERSION
        remedy = "Upgrade mreit-fenicsx." if newer else f"Write format_version = {FORMAT_VERSION}."
        raise InputError(f"format_version is {version!r}, but this release reads {FORMAT_VERSION}. {remedy}")
    try:
        return Case.model_validate(table)
    except ValidationError as error:
        raise InputError(_explain(error.errors()[0])) from None


def _parse(text: str) -> dict[str, Any]:
    try:
        table = tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        found = re.search(r"at line (\d+)", str(error))
        line = text.split("\n")[int(found[1]) - 1] if found else text.rstrip().rpartition("\n")[2]
        raise InputError(f"not valid TOML: {error}: {line.strip()[:120]!r}. {_remedy(line)}") from None
    if "\N{REPLACEMENT CHARACTER}" in str(table):
        raise InputError("a value has accents in an unknown encoding. Save the file as UTF-8.")
    return table


def _remedy(line: str) -> str:
    if line.startswith("```"):
        return "Remove the Markdown fences."
    if "\\" in line:
        return "Write paths with forward slashes."
    if not line.partition("#")[0].isascii():
        return "Use plain quotes, spaces and minus signs, not a word processor's."
    return "Text needs quotes, and numbers take a decimal point and no unit."


def _explain(error: Mapping[str, Any]) -> str:
    """One sentence for a pydantic error, led by its place, such as 'injection 2: source: width_mm'."""
    place = "".join(f" {part + 1}" if isinstance(part, int) else f": {part}" for part in error["loc"])[2:]
    if error["type"] == "value_error":
        cause = str(error["ctx"]["error"])
    elif error["type"] == "missing":
        cause = "this key is missing. Add it."
    elif error["type"] == "float_type" and isinstance(error["input"], str):
        cause = f"it is the text {error['input']!r}. Write a number, with no quotes and no unit."
    elif error["type"] == "model_type":
        cause = f"it is {error['input']!r}, but should be a table, as in {{ key = value }}."
    else:
        demand = re.sub(r"^\w+ | after validation", "", error["msg"])
        cause = f"it is {error['input']!r}, but {demand}."
    return f"{place}: {cause}" if place else cause
