"""Revisions, which let a stored value outlive every release that would compute it again.

revisions.json records, for each module whose values are stored, its revision and the hash of its
code. After an edit, say which kind it was:

    python -m betheperm.stores.revisions keep [MODULE...]     stored values are still right
    python -m betheperm.stores.revisions raise MODULE...      they were wrong, or defined otherwise
"""

import argparse
from collections.abc import Container
from functools import cache
from pathlib import Path
from typing import Any

from betheperm.errors import UserError
from betheperm.files import write_atomically
from betheperm.sources import code_hash
from betheperm.stores.format import read_json, to_json

_RECORD = Path(__file__).with_name("revisions.json")
# Version 0.1.0 put these hashes of its source into its receipts, so they name revision 1.
_FIRST_NAMES = {
    "betheperm.stages.sample": "88cff4e708812d47",
    "betheperm.stages.exact": "c735e6039dd891cb",
    "betheperm.stages.spa": "f7b75e4062f2f8de",
    "betheperm.stages.double_cover": "cdf5ea953921cbe5",
    "betheperm.jobs.moments": "4f18e6d12e0b2d73",
}


@cache
def recorded() -> dict[str, Any]:
    """By module: its `revision`, and the hash of the `code` that this was decided for."""
    record = read_json(_RECORD)
    if not record:  # otherwise all code would count as edited, and every chunk be computed again
        raise UserError(f"{_RECORD} is missing or not valid JSON: restore it, or reinstall.")
    return record


def code_name(module: str, spared_by: Container[int] = ()) -> str:
    """What stands for a module's code in fingerprints: its revision, or its hash if it is edited.

    `spared_by` holds the revisions whose correction does not touch the values in question.
    """
    entry = recorded().get(module, {})
    if entry.get("code") != code_hash(module):
        return f"edited {code_hash(module)}"
    revision = max(each for each in range(1, entry["revision"] + 1) if each not in spared_by)
    if revision == 1 and module in _FIRST_NAMES:
        return _FIRST_NAMES[module]
    return f"{module} revision {revision}"


def main() -> None:
    """Record the decision that the command line gives."""
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("decision", choices=["keep", "raise"])
    parser.add_argument("modules", nargs="*", help="such as betheperm.stages.spa")
    arguments = parser.parse_args()
    if arguments.decision == "raise" and not arguments.modules:
        parser.error("name the modules whose stored values must be computed again")
    record = dict(recorded())
    for module in arguments.modules or list(record):
        try:
            code = code_hash(module)
        except ModuleNotFoundError:
            parser.error(f"there is no module {module}")
        revision = record.get(module, {}).get("revision", 1) + (arguments.decision == "raise")
        record[module] = {"revision": revision, "code": code}
        print(f"{module}: revision {revision}")
    write_atomically(_RECORD, to_json(record))


if __name__ == "__main__":
    main()
