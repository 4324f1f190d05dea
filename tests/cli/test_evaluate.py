import json
import math
import subprocess
import sys

import numpy as np
import pytest

import betheperm
from betheperm.cli import main
from reference_values import MATRICES


@pytest.fixture
def evaluate(tmp_path, capsys):
    def evaluate(*flags, **arrays):
        np.savez(tmp_path / "in put.npz", **arrays)
        assert main(["evaluate", str(tmp_path / "in put.npz"), *flags]) == 0
        out, evaluate.err = capsys.readouterr()
        return (
            json.loads(out, parse_constant=pytest.fail)
            if "--json" in flags
            else " ".join(out.split())
        )

    return evaluate


def command(*arguments, stdin=""):
    program = [sys.executable, "-m", "betheperm", *map(str, arguments)]
    return subprocess.run(program, input=stdin, capture_output=True, text=True)


def test_reference_matrices_in_their_order(evaluate):
    cases = MATRICES[::2] + MATRICES[1::2]
    records = evaluate("--json", **{f"m{k}": case["theta"] for k, case in enumerate(cases)})
    for record, case in zip(records, cases, strict=True):
        log_z = 2 * math.log(math.hypot(*case["permanent"]))
        assert record["permanent"] == pytest.approx(case["permanent"], rel=1e-10)
        assert (record["phase"], record["converged"]) == (case["phase"], True)
        assert record["log_z"] == pytest.approx(log_z, abs=1e-10)
        assert record["log_ratio_spa"] == pytest.approx(log_z - case["log_z_spa"], abs=1e-7)
        assert record["log_ratio_double_cover"] == pytest.approx(
            log_z - case["log_z_b2"], abs=1e-10
        )


def test_zero_and_overflow_are_valid_json(evaluate):
    unmatched, cancelled, huge = evaluate(
        "--json", a=np.zeros((2, 2)), b=[[1, 1], [1, -1]], c=-1e200 * np.eye(3)
    )
    for record in (unmatched, cancelled):
        assert (record["permanent"], record["log_z"], record["z_is_zero"]) == ([0, 0], None, True)
    assert (huge["permanent"], huge["z_is_zero"]) == (None, False)
    assert huge["log_z"] == pytest.approx(1200 * math.log(10))
    assert "exp(1381.5510558 +3.14159265359i)" in evaluate(c=-1e200 * np.eye(3))


def test_says_when_not_to_trust_the_estimate(evaluate):
    assert "Do not trust" not in evaluate(a=MATRICES[1]["theta"])
    assert "diagonal fixed point estimates perm(|theta|^2)" in evaluate(a=MATRICES[2]["theta"])
    assert "no fixed point" in evaluate("--max-iterations", "3", a=MATRICES[2]["theta"])


def test_slow_quantities_are_skipped_with_a_note(evaluate):
    slow, too_large, easy = evaluate(
        "--json", a=np.ones((36, 36)), b=np.ones((50, 50)), c=np.tri(90)
    )
    assert slow["log_z"] is slow["log_ratio_spa"] is None
    assert "--all" in slow["skipped"][0]
    assert "past the limit" in too_large["skipped"][0]
    assert too_large["converged"]
    assert (easy["permanent"], easy["skipped"]) == ([1, 0], [])


def test_all_computes_them_with_a_progress_bar(evaluate, monkeypatch):
    monkeypatch.setattr("betheperm.cli.quantities.BUDGET_SECONDS", 0.5)
    assert evaluate("--json", a=np.ones((29, 29)))[0]["log_z"] is None
    record = evaluate("--json", "--all", a=np.ones((29, 29)))[0]
    assert record["log_z"] == pytest.approx(2 * math.lgamma(30))
    assert "100%" in evaluate.err


def test_names_from_a_file_do_not_reach_the_terminal_raw(evaluate):
    assert "\x1b" not in evaluate(**{"\x1b[2J": np.eye(2)})


def test_standard_input_and_exit_codes(tmp_path):
    assert "permanent  10\n" in command("evaluate", stdin="1 2\n3 4\n").stdout
    mixed = command("evaluate", "--json", tmp_path / "absent", "-", stdin="5")
    assert (mixed.returncode, len(json.loads(mixed.stdout))) == (1, 1)
    assert mixed.stderr == f"betheperm: {tmp_path / 'absent'}: No such file or directory\n"
    assert command("evaluate", "--jsn").returncode == command().returncode == 2
    assert command("--version").stdout == f"betheperm {betheperm.__version__}\n"
    assert "evaluate" in command("--help").stdout
