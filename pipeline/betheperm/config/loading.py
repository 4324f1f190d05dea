"""Reading a study's settings from files and the command line, with errors that name the key."""

import difflib
import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import yaml
from pydantic import ValidationError

from betheperm.config.study import Study
from betheperm.errors import UserError
from betheperm.files import decode_text

_MAX_BYTES = 2**20
_NULLS = ("", "~", "null", "Null", "NULL", "None")
_TYPOGRAPHY = str.maketrans({"\u00a0": " ", "\u202f": " ", "\u200b": None, "“": '"', "”": '"'})


class _TextLoader(yaml.BaseLoader):
    """Leaves every scalar as text. YAML's own guesses make 1e-10 a word and 010 eight."""

    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> dict[Any, Any]:
        seen = set()
        for key, _ in node.value:
            if str(key.value) in seen:
                raise UserError(f"line {key.start_mark.line + 1}: {key.value} is set twice")
            seen.add(str(key.value))
        return dict(super().construct_mapping(node, deep))

    def compose_node(self, parent: yaml.Node | None, index: int) -> yaml.Node | None:
        if self.check_event(yaml.AliasEvent):  # nested aliases expand without bound
            raise UserError(f"line {self.line + 1}: YAML aliases are not supported")
        return super().compose_node(parent, index)


def read_config_file(path: Path) -> dict[str, Any]:
    try:
        with path.open("rb") as file:
            data = file.read(_MAX_BYTES + 1)
        if len(data) > _MAX_BYTES:
            raise UserError("a configuration file is limited to 1 MB")
        text = decode_text(data).translate(_TYPOGRAPHY).expandtabs(4)
        documents = [each for each in yaml.load_all(text, _TextLoader) if each != ""]
        if len(documents) != 1 or not isinstance(documents[0], dict):
            raise UserError("it is empty, or not one set of `key: value` lines")
        return documents[0]
    except OSError as error:
        raise UserError(f"{path}: {error.strerror}") from None
    except yaml.MarkedYAMLError as error:
        line = f"line {error.problem_mark.line + 1}: " if error.problem_mark else ""
        raise UserError(f"{path}: {line}not valid YAML: {error.problem}") from None
    except (yaml.YAMLError, UserError, RecursionError) as error:
        raise UserError(f"{path}: {str(error).splitlines()[0]}") from None


def as_typed(converted: Mapping[str, Any], arguments: Iterable[str]) -> dict[str, Any]:
    """Snakemake's `--config` values, with its guesses undone: it makes a number of name=0.10.

    >>> as_typed({"name": 0.1, "sizes": ["4"]}, ["name=0.10", "sizes=[4]"])
    {'name': '0.10', 'sizes': ['4']}
    >>> as_typed({"matrices": "run"}, ["matrices=run #2.csv"])
    {'matrices': 'run #2.csv'}
    """
    typed = dict(argument.partition("=")[::2] for argument in arguments)
    scalars = {
        key: text.strip("'\" ")
        for key, text in typed.items()
        if isinstance(converted.get(key), int | float | str)
    }
    return {**converted, **scalars}


def _merged(old: Mapping[str, Any], new: Mapping[str, Any]) -> dict[str, Any]:
    merged = dict(old)
    for key, value in new.items():
        if isinstance(value, Mapping):
            earlier = merged.get(key)
            merged[key] = _merged(earlier if isinstance(earlier, Mapping) else {}, value)
        else:
            merged[key] = None if isinstance(value, str) and value in _NULLS else value
    return merged


def _unknown_key(location: tuple[int | str, ...]) -> str:
    sections: Any = Study().model_dump()
    known = [*sections]
    known += [f"{a}.{b}" for a, keys in sections.items() if isinstance(keys, dict) for b in keys]
    close = difflib.get_close_matches(".".join(map(str, location)).lower(), known, 1)
    return "unknown key" + (f"; did you mean {close[0]}?" if close else "")


def _explain(problem: Any) -> str:
    key = ".".join(part for part in problem["loc"] if isinstance(part, str))
    if problem["type"] == "extra_forbidden":
        return f"{key}: {_unknown_key(problem['loc'])}"
    if problem["type"] == "value_error":
        return f"{key}: {problem['ctx']['error']}"
    if problem["type"] == "model_type":
        return f"{key}: must be a section of `key: value` pairs, not {problem['input']!r:.60}"
    rule = re.sub(r"^\w+ should", "must", problem["msg"]).split(", unable")[0]
    given = "nothing" if problem["input"] is None else f"{problem['input']!s:.60}"
    return f"{key}: {rule}, not {given}"


def load_study(files: Iterable[Path], overrides: Mapping[str, Any]) -> Study:
    """Later files override earlier ones, and `overrides` all of them."""
    settings: dict[str, Any] = {}
    for layer in (*map(read_config_file, files), overrides):
        settings = _merged(settings, layer)
    try:
        return Study.model_validate(settings)
    except ValidationError as error:
        problems = "; ".join(map(_explain, error.errors()[:3]))
        raise UserError(f"Invalid configuration: {problems}") from None
