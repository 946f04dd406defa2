"""From the bytes of a case file to its checked settings."""

import re
import reprlib
import tomllib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from ...errors import InputError
from ..text import read_text
from .schema import FORMAT_VERSION, ONE, SEVERAL, Case

UNFILLED = "?"  # what `mreit init` writes where no file can know the value
MAX_BYTES = 2**20  # a case file has some kB, so a larger file is something else
DEEPEST = 16  # levels of keys and brackets; a case has under half as many, and TOML's parser recurses
# TOML's parser needs time and memory that grow as the square of the number of dots in a key.
KEY = r"""[ \t]*+(?:[\w-]++|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+')[ \t]*+"""
DEEP_KEY = re.compile(rf"(?:^|[\[{{,])(?:{KEY}\.){{{DEEPEST}}}", re.MULTILINE)
TOO_LONG = "it holds a whole number of more than 19 digits. Correct it."
TOO_DEEP = "its tables or lists are nested too deeply, so this is not a case file. Check the name."


def read_settings(path: Path) -> Case:
    """The keys of a case file, checked against the schema."""
    table = read_table(path)
    if unfilled := left_to_fill(table):
        raise InputError(f'replace each "{UNFILLED}" with its value. Left to fill in: {unfilled}.')
    return checked(table)


def read_table(path: Path) -> dict[str, Any]:
    """The keys of a case file, as they were written."""
    return _parse(read_text(path, "a case file", MAX_BYTES))


def checked(table: dict[str, Any]) -> Case:
    # Checked first, since a newer file's other keys would give misleading errors.
    if (version := table.get("format_version", FORMAT_VERSION)) != FORMAT_VERSION:
        newer = isinstance(version, int) and version > FORMAT_VERSION
        remedy = "Upgrade mreit-fenicsx." if newer else f"Write format_version = {FORMAT_VERSION}."
        raise InputError(
            f"format_version is {reprlib.repr(version)}, but this release reads {FORMAT_VERSION}. {remedy}"
        )
    try:
        return Case.model_validate(table)
    except ValidationError as error:
        raise InputError(_explain(error.errors()[0])) from None


def _unfilled(value: Any, place: tuple[str, ...] = ()) -> Iterator[tuple[str, ...]]:
    """The keys that lead to each value that is still to be filled in."""
    if value == UNFILLED:
        yield place
    elif isinstance(value, dict):
        for key, member in value.items():
            yield from _unfilled(member, (*place, key))
    elif isinstance(value, list):
        for number, member in enumerate(value, 1):
            own = (*place[:-1], f"{place[-1]} {number}") if isinstance(member, dict) else place
            yield from _unfilled(member, own)


def left_to_fill(case: dict[str, Any]) -> str:
    """The keys that are still "?", as in 'thickness_mm; in injection 1: current_mA, source.width_mm'."""
    keys: dict[str, list[str]] = {}
    for first, *rest in dict.fromkeys(_unfilled(case)):
        table, key = (first, rest) if rest and " " in first else ("", [first, *rest])
        keys.setdefault(table, []).append(".".join(key))
    tables: dict[str, list[str]] = {}
    for table, own in keys.items():
        tables.setdefault(", ".join(own), []).append(table)
    return "; ".join(f"in {' and '.join(names)}: " * any(names) + own for own, names in tables.items())


def _parse(text: str) -> dict[str, Any]:
    if DEEP_KEY.search(text):
        raise InputError(TOO_DEEP)
    try:
        table = tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        found = re.search(r"at line (\d+)", str(error))
        line = text.split("\n")[int(found[1]) - 1] if found else text.rstrip().rpartition("\n")[2]
        raise InputError(f"not valid TOML: {error}: {line.strip()[:120]!r}. {_remedy(line)}") from None
    except RecursionError:
        raise InputError(TOO_DEEP) from None
    except ValueError:
        raise InputError(TOO_LONG) from None
    _check_depth(table)
    if "\N{REPLACEMENT CHARACTER}" in str(table):
        raise InputError("a value has accents in an unknown encoding. Save the file as UTF-8.")
    return table


def _check_depth(value: Any, depth: int = 0) -> None:
    if depth > DEEPEST:
        raise InputError(TOO_DEEP)
    if isinstance(value, int) and value.bit_length() > 64:
        raise InputError(TOO_LONG)
    for member in value.values() if isinstance(value, dict) else value if isinstance(value, list) else ():
        _check_depth(member, depth + 1)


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
    parts = [part for part in error["loc"] if part not in (ONE, SEVERAL)]
    place = "".join(f" {part + 1}" if isinstance(part, int) else f": {part}" for part in parts)[2:]
    found = reprlib.repr(error["input"])
    if error["type"] == "value_error":
        cause = str(error["ctx"]["error"])
    elif error["type"] == "missing":
        cause = "this key is missing. Add it."
    elif error["type"] == "float_type" and isinstance(error["input"], str):
        cause = f"it is the text {found}. Write a number, with no quotes and no unit."
    elif error["type"] == "model_type":
        cause = f"it is {found}, but should be a table, as in {{ key = value }}."
    else:
        demand = re.sub(r"^\w+ | after validation", "", error["msg"])
        cause = f"it is {found}, but {demand}."
    return f"{place}: {cause}" if place else cause
