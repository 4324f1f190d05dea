"""`betheperm run` and `betheperm init`: the workflow without a checkout."""

import hashlib
import json
import os
import sys
from collections.abc import Iterator, Sequence
from pathlib import Path

from betheperm.config.loading import read_config_file
from betheperm.files import write_if_changed

_CONFIG_OPTIONS = ("--configfile", "--configfiles")
_PLACING = ("-c", "--cores", "-j", "--jobs", "--profile", "-e", "--executor")
_PACKAGE = Path(__file__).parents[1]
# The wheel holds the workflow inside the package. An editable install uses the checkout's.
_HOME = _PACKAGE / "bundle" if (_PACKAGE / "bundle").is_dir() else _PACKAGE.parents[1]
_PROFILES = Path("workflow", "profiles")


def _plain_copy(path: str) -> str:
    """Snakemake parses a --configfile before we can, and fails on UTF-16 or on tabs."""
    settings = read_config_file(Path(path))
    contents = json.dumps(settings).encode()
    copy = Path(".snakemake", "config", f"{hashlib.sha256(contents).hexdigest()[:16]}.json")
    write_if_changed(copy, contents)
    return str(copy)


def _with_plain_configuration(arguments: Sequence[str]) -> Iterator[str]:
    option = ""
    for word in arguments:
        if word.startswith("-"):
            option, _, value = word.partition("=")
            yield f"{option}={_plain_copy(value)}" if value and option in _CONFIG_OPTIONS else word
            option = "" if value else option
        else:
            yield _plain_copy(word) if option in _CONFIG_OPTIONS else word


def run(arguments: Sequence[str]) -> int:
    profile = _PROFILES / "default"
    command = [sys.executable, "-P", "-m", "snakemake", "--snakefile", str(_HOME / "Snakefile")]
    command.append(f"--workflow-profile={profile if profile.is_dir() else _HOME / profile}")
    if "SNAKEMAKE_PROFILE" not in os.environ and not any(w.startswith(_PLACING) for w in arguments):
        command.append("--cores=all")
    # Snakemake's solver and helpers are found on PATH, and the environment may not be active.
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ.get("PATH", os.defpath)])
    os.execve(
        sys.executable,
        [*command, *_with_plain_configuration(arguments)],
        os.environ | {"PATH": path},
    )


def init() -> int:
    for folder in ("config", _PROFILES):
        for source in sorted(path for path in (_HOME / folder).rglob("*") if path.is_file()):
            target = source.relative_to(_HOME)
            target.parent.mkdir(parents=True, exist_ok=True)
            try:
                with target.open("xb") as file:
                    file.write(source.read_bytes())
            except FileExistsError:
                print(f"kept   {target}")
            else:
                print(f"wrote  {target}")
    print("Edit config/config.yaml, then start the study with: betheperm run")
    return 0
