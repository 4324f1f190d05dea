import json

import numpy as np
import pytest

from betheperm.cli import main


def runner(path, write, capsys):
    """Its result is the JSON, or the text with single spaces. `.err` is the last standard error."""

    def run(contents, flags, status):
        write(path, contents)
        assert main(["evaluate", str(path), "--threads=1", *flags]) == status
        out, err = capsys.readouterr()
        is_json = "--json" in flags
        return json.loads(out, parse_constant=pytest.fail) if is_json else " ".join(
            out.split()
        ), err

    return run


@pytest.fixture
def evaluate(tmp_path, capsys):
    run = runner(tmp_path / "in put.npz", lambda path, arrays: np.savez(path, **arrays), capsys)

    def evaluate(*flags, **arrays):
        out, evaluate.err = run(arrays, flags, status=0)
        return out

    return evaluate


@pytest.fixture
def evaluate_text(tmp_path, capsys):
    run = runner(tmp_path / "in put.txt", lambda path, text: path.write_text(text), capsys)

    def evaluate_text(text, *flags, status=0):
        out, evaluate_text.err = run(text, flags, status)
        return out

    return evaluate_text
