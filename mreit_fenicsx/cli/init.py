"""`mreit init`: a case file to fill in, for a folder of scans."""

import argparse
import shlex
from pathlib import Path

from ..errors import InputError
from .ranks import is_root


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("folder", type=Path, metavar="FOLDER", help="holds the images, in any format and at any depth")
    add(
        "-o", "--output", type=Path, metavar="CASE.toml", help="a file that does not exist (FOLDER/case.toml)"
    )


def run(args: argparse.Namespace) -> None:
    if not is_root():
        return
    from ..messages import printable
    from ..reading.case.settings import left_to_fill, read_table
    from ..reading.discovery.inventory import take_inventory
    from ..reading.discovery.pairing import injection_sets, why_unused
    from ..writing.draft_case import Draft, check_free

    case = args.output or args.folder / "case.toml"
    check_free(case)
    found = take_inventory(args.folder)
    sets = injection_sets(found.images)
    draft = Draft(found, sets[0], case) if sets else None
    used = draft.used if draft else []
    rows = [("used", i, i.describe()) for i in found.images if i in used]
    rows += [("not used", i, f"{i.describe()}; {why_unused(i, sets)}") for i in found.images if i not in used]
    others = [("lead", path, "") for path in found.leads] + [("mesh", path, "") for path in found.meshes]
    others += [("positions", path, "") for path in found.caps]
    others += [
        ("skipped", folder / names[0], f"(and {len(names) - 1} more) " * (len(names) > 1) + reason)
        for (folder, reason), names in found.skipped.items()
    ]
    for use, name, text in [*rows, *others, *(("unread", *item) for item in found.unread.items())]:
        print(printable(f"  {use:<8}  {name}{': ' * bool(text)}{text}"))
    if draft is None:
        raise InputError(
            f"{args.folder} holds no Bz, phase or complex image that could be recognised. "
            "MREIT needs the phase, so export that too. "
            "If it is there, put 'phase' or 'bz' in its name, or write the case file yourself."
        )
    draft.write()
    count, name = len(sets[0]), printable(shlex.quote(str(case)))
    print(f"Wrote {name}, with {count} injection{'s' * (count > 1)}. Check the guesses that it marks.")
    print(f"Left to fill in: {left_to_fill(read_table(case))}.\nThen run: mreit inspect {name}")
