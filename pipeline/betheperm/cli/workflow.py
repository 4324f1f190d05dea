"""`betheperm run` and `betheperm init`: the workflow without a checkout."""

import hashlib
import json
import os
import sys
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NoReturn

from betheperm.config.loading import read_config_file
from betheperm.files import write_if_changed

_CONFIG_OPTIONS = ("--configfile", "--configfiles")
_PLACING = ("-c", "--cores", "-j", "--jobs", "--profile", "-e", "--executor")
_PACKAGE = Path(__file__).parents[1]
# The wheel holds the workflow inside the package. An editable install uses the checkout's.
_HOME = _PACKAGE / "bundle" if (_PACKAGE / "bundle").is_dir() else _PACKAGE.parents[1]
_PROFILES = Path("workflow", "profiles")
_NAME_LENGTH = 16


def _plain_copy(path: str) -> str:
    """Snakemake parses a --configfile before we can, and fails on UTF-16 or on tabs."""
    settings = read_config_file(Path(path))
    contents = json.dumps(settings).encode()
    name = hashlib.sha256(contents).hexdigest()[:_NAME_LENGTH]
    copy = Path(".snakemake", "config", f"{name}.json")
    write_if_changed(copy, contents)
    return str(copy)


def _with_plain_configuration(arguments: Sequence[str]) -> Iterator[str]:
    """The arguments, with each configuration file replaced by its plain copy."""
    files_follow = False
    for word in arguments:
        option, _, value = word.partition("=")
        if not word.startswith("-"):
            yield _plain_copy(word) if files_follow else word
        elif option in _CONFIG_OPTIONS and value:
            files_follow = False
            yield f"{option}={_plain_copy(value)}"
        else:
            files_follow = option in _CONFIG_OPTIONS
            yield word


def run(arguments: Sequence[str]) -> NoReturn:
    """Replace this process by Snakemake, running the bundled workflow in the current folder.

    Parameters
    ----------
    arguments
        Snakemake's own. It gets all cores, unless they or a profile say where jobs run.

    Raises
    ------
    UserError
        If a configuration file cannot be read.
    """
    profile = _PROFILES / "default"
    command = [sys.executable, "-P", "-m", "snakemake", "--snakefile", str(_HOME / "Snakefile")]
    command.append(f"--workflow-profile={profile if profile.is_dir() else _HOME / profile}")
    is_placed = any(word.startswith(_PLACING) for word in arguments)
    if not is_placed and "SNAKEMAKE_PROFILE" not in os.environ:
        command.append("--cores=all")
    # Snakemake's solver and helpers are found on PATH, and the environment may not be active.
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ.get("PATH", os.defpath)])
    os.execve(
        sys.executable,
        [*command, *_with_plain_configuration(arguments)],
        os.environ | {"PATH": path},
    )


def init() -> int:
    """Copy the bundled studies and profiles into the current folder, overwriting nothing.

    Returns
    -------
    int
        The exit status.
    """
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
