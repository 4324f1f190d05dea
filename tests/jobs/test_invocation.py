"""Snakemake's own options, the forecast, and use as a module."""

import json
import re
import shutil

import pytest

import sandboxes
from betheperm.config.study import Study
from betheperm.jobs.forecast import forecast
from betheperm.stages.plan import plan_jobs
from studies import ROOT, SMALL, Project, assert_same_values, contents

pytestmark = pytest.mark.slow


def test_touch_changes_no_result(project):
    before = contents(project.results)
    project.run("--touch", "--forceall")
    project.settings["seed"] = 1
    assert "--touch cannot make" in project.run("--touch", fails=True)
    assert contents(project.results) == before
    project.settings = SMALL
    assert project.rerun() == (set(), set())


def test_forcing_and_deleting_say_what_to_use(project, small):
    store = project.target("n3/spa.zarr")
    assert project.rerun(store, "--forcerun", "spa") == ({"spa 3"}, set())
    assert "To compute a stage afresh, delete its store" in project.output
    assert "delete the folder results/small study" in project.run("--delete-all-output")
    assert not (project.results / "report.html").exists()
    assert project.rerun()[1] == set()
    assert project.statistics() == small.statistics()


def test_values_on_the_command_line_are_read_as_typed(tmp_path):
    project = Project(tmp_path, SMALL)
    assert "results/0.10/n3" in project.run("-n", "--config", "name=0.10", "samples=1e3")
    assert "1.000 is ambiguous" in project.run("-n", "--config", "samples=1.000", fails=True)


def test_a_study_that_cannot_fit_is_refused_before_anything_changes(project):
    before = contents(project.results)
    project.settings |= {"sizes": [3, 1000], "samples": 10**7, "exact_max_size": 3, "seed": 1}
    assert re.search("needs about .* of one core, 32[01] TB .* cannot fit", project.run(fails=True))
    assert contents(project.results) == before


def test_a_study_with_too_many_files_is_refused(tmp_path):
    sandboxes.require("mount")
    with sandboxes.sandbox() as box:
        (tmp_path / "results").mkdir()
        box.run("mount", "-t", "tmpfs", "-o", "nr_inodes=30", "tmpfs", tmp_path / "results")
        project = Project(tmp_path, SMALL, box.prefix(tmp_path))
        assert "room for 29 more files" in project.run(fails=True)


def predicted(folder, **settings):
    study = Study(**settings).placed_at(folder)
    return forecast(study, plan_jobs(study).values())


def test_the_forecast_is_near_what_a_study_takes(slow, tmp_path):
    paths = [path for store in slow.results.glob("n*/*.zarr") for path in store.rglob("*")]
    cost = predicted(tmp_path, **slow.settings)
    assert cost.bytes == pytest.approx(sum(512 * p.stat().st_blocks for p in paths), rel=0.3)
    assert cost.files == pytest.approx(len(paths), rel=0.3)
    large = predicted(tmp_path, sizes=[1000], exact_max_size=0)
    matrices_bytes = 21 * 1000 * 16 * 1000**2
    assert 0 < large.bytes - matrices_bytes <= 4096 * large.files


def test_the_forecast_leaves_out_what_is_finished(slow, tmp_path):
    assert predicted(slow.results, **slow.settings) is None
    added = slow.settings | {"alphas": [*slow.settings["alphas"], 0.9]}
    assert predicted(slow.results, **added) == predicted(
        slow.results, **slow.settings | {"alphas": [0.9]}
    )
    whole = predicted(tmp_path, **slow.settings)
    assert predicted(slow.results, **slow.settings | {"seed": 1}).bytes == whole.bytes


def test_as_a_module_twice(small, tmp_path):
    project = Project(tmp_path, {"unrelated": "to the module"})
    project.snakefile = tmp_path / "Snakefile"
    project.snakefile.write_text(f"""
import json

module first:
    snakefile: {str(ROOT / "Snakefile")!r}
    config: {SMALL!r}

module second:
    snakefile: {str(ROOT / "Snakefile")!r}
    config: {SMALL | {"seed": 1, "samples": 5}!r}
    prefix: "else where"

use rule * from first as first_*
use rule * from second as second_*

onstart:
    first.onstart()
    second.onstart()

rule mine:
    default_target: True
    input: rules.first_all.input, "else where/results/small study/n3/exact.zarr/zarr.json"
    output: "config.json"
    params: text=lambda wildcards: json.dumps(config)
    shell: "echo {{params.text:q}} > {{output}}"
""")
    project.run()
    assert json.loads((tmp_path / "config.json").read_text()) == project.settings
    first, second = Project(tmp_path, SMALL), Project(tmp_path / "else where", SMALL)
    assert first.statistics() == small.statistics()
    assert_same_values(first.values("n3/spa.zarr"), small.values("n3/spa.zarr"))
    assert second.values("n3/exact.zarr").log_z.shape == (2, 5)

    shutil.rmtree(tmp_path / ".snakemake")
    project.snakefile.write_text(
        project.snakefile.read_text().replace("'samples': 5", "'samples': 6")
    )
    assert "[exact n=3] computing 2 of 2" in project.run()


def test_the_rules_have_only_the_lints_that_the_manual_explains(tmp_path):
    output = Project(tmp_path, SMALL).run("--lint", fails=True)
    assert set(re.findall(r"^ +\* (.*):$", output, re.MULTILINE)) == {
        "Specify a conda environment or container for each rule.",
    }


def test_a_file_of_real_and_imaginary_parts_and_what_was_passed_over(tmp_path):
    (tmp_path / "u.txt").write_text(f"Measured unitary\n1 0 0 2\n3 0 {2**53 + 1} -1\n")
    project = Project(tmp_path, {"name": "mine", "matrices": "u.txt"})
    assert "complex_columns=interleaved" in project.run("-n", fails=True)
    project.settings["complex_columns"] = "interleaved"
    output = project.run(project.target("n2/matrices.zarr"))
    assert re.search("u.txt: passed over: .*Measured unitary", output)
    assert "u.txt: some entries were rounded" in output
    [[theta]] = project.values("n2/matrices.zarr").theta.values
    assert theta.tolist() == [[1, 2j], [3, 2**53 - 1j]]
