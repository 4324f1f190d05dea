"""Hashes of this package's own source, which key compiled code and stored results."""

import ast
import hashlib
from functools import cache
from pathlib import Path
from typing import TypeGuard

_PACKAGE = Path(__file__).parent


def _file_of(module: str) -> Path | None:
    package, *parts = module.split(".")
    # The top-level package only re-exports; following it would tie everything together.
    if package != _PACKAGE.name or not parts:
        return None
    stem = _PACKAGE.joinpath(*parts)
    return next((p for p in (stem.with_suffix(".py"), stem / "__init__.py") if p.is_file()), None)


@cache
def _read(path: Path) -> tuple[bytes, frozenset[Path]]:
    """A file's text and the package's files that it imports (imports are all absolute)."""
    text = path.read_bytes().replace(b"\r\n", b"\n")
    modules: set[str] = set()
    for node in ast.walk(ast.parse(text)):
        if isinstance(node, ast.Import):
            modules.update(alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and node.module:
            members = (f"{node.module}.{alias.name}" for alias in node.names)
            modules.update(member if _file_of(member) else node.module for member in members)
    return text, frozenset(file for file in map(_file_of, modules) if file)


def source_files(module: str) -> set[Path]:
    """The module's file and every file of this package that it imports, however indirectly."""
    start = _file_of(module)
    if start is None:
        raise ModuleNotFoundError(module)
    found, waiting = {start}, [start]
    while waiting:
        new = _read(waiting.pop())[1] - found
        found |= new
        waiting.extend(new)
    return found


@cache
def source_hash(module: str) -> str:
    """A hash that changes whenever the module, or anything of ours that it imports, is edited."""
    digest = hashlib.sha256()
    for path in sorted(source_files(module)):
        digest.update(hashlib.sha256(_read(path)[0]).digest())
    return digest.hexdigest()[:16]


def _is_docstring(node: object) -> bool:
    """A string that stands alone as a statement, and so does nothing."""
    value = node.value if isinstance(node, ast.Expr) else None
    return isinstance(value, ast.Constant) and isinstance(value.value, str)


def _spelt_out(node: object) -> str:
    """A syntax tree as text. Unlike `ast.dump`, it is the same under every version of Python."""
    if isinstance(node, list):
        return "".join(_spelt_out(item) for item in node if not _is_docstring(item))
    if isinstance(node, ast.Constant):
        return f"({node.value!a})"
    if isinstance(node, ast.JoinedStr):
        # Some versions put empty pieces into f-strings.
        pieces = [piece for piece in node.values if getattr(piece, "value", None) != ""]
        return f"JoinedStr({_spelt_out(pieces)})"
    if isinstance(node, ast.AST):
        # Newer versions add fields, which are empty for code that older ones can read.
        fields = ((name, _spelt_out(value)) for name, value in ast.iter_fields(node))
        filled = ",".join(f"{name}={text}" for name, text in fields if text)
        return f"{type(node).__name__}({filled})"
    return "" if node is None else f"({node!a})"


def _is_own_import(node: ast.AST) -> TypeGuard[ast.ImportFrom]:
    return isinstance(node, ast.ImportFrom) and (node.module or "").startswith(f"{_PACKAGE.name}.")


@cache
def _code_digest(path: Path) -> bytes:
    statements = ast.parse(_read(path)[0]).body
    # Which names a file takes from this package counts. Where they live, and their order, do not.
    imported = sorted(
        _spelt_out(name) for node in statements if _is_own_import(node) for name in node.names
    )
    others = [node for node in statements if not _is_own_import(node)]
    return hashlib.sha256("".join([*imported, _spelt_out(others)]).encode()).digest()


@cache
def code_hash(module: str) -> str:
    """Like `source_hash`, but blind to comments, docstrings, formatting and where files lie."""
    digests = sorted(map(_code_digest, source_files(module)))
    return hashlib.sha256(b"".join(digests)).hexdigest()[:16]
