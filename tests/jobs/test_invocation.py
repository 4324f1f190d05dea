"""Snakemake's own options, studies that cannot fit, and use as a module."""

import json
import re
import shutil

import pytest

import sandboxes
from studies import ROOT, SMALL, Project, assert_same_values, contents

pytestmark = pytest.mark.slow

TOO_LARGE = {"sizes": [3, 1000], "samples": 10**7, "exact_max_size": 3, "seed": 1}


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
    project.settings |= TOO_LARGE
    assert re.search("needs about .* of one core, 32[01] TB .* cannot fit", project.run(fails=True))
    assert contents(project.results) == before


def test_a_study_with_too_many_files_is_refused(tmp_path):
    sandboxes.require("mount")
    with sandboxes.sandbox() as box:
        (tmp_path / "results").mkdir()
        box.run("mount", "-t", "tmpfs", "-o", "nr_inodes=30", "tmpfs", tmp_path / "results")
        project = Project(tmp_path, SMALL, box.prefix(tmp_path))
        assert "room for 29 more files" in project.run(fails=True)


@pytest.fixture
def outer(project):
    """A workflow with a finished study as its module, and another study within a second one."""
    module = f"""
module study:
    snakefile: {str(ROOT / "Snakefile")!r}
    config: config["study"]
"""
    (project.folder / "inner.smk").write_text(f"{module}\nuse rule sample from study")
    project.snakefile = project.folder / "Snakefile"
    project.snakefile.write_text(f"""
import json
import os

configfile: "outer.yaml"
{module}
use rule * from study

module second:
    snakefile: "inner.smk"
    config: {{"study": config["other"]}}
    prefix: "./else where"

use rule * from second as second_*

onstart:
    print("The outer hook ran.")

rule mine:
    default_target: True
    input: rules.all.input, "./else where/results/small study/n3/matrices.zarr/zarr.json"
    output: "seen.json"
    params: text=json.dumps([config, sum("BETHEPERM_STUDY" in name for name in os.environ)])
    shell: "echo {{params.text:q}} > {{output}}"
""")
    settings = {"study": SMALL, "other": SMALL | {"seed": 1, "samples": 5}}
    (project.folder / "outer.yaml").write_text(json.dumps(settings))
    project.settings = {"name": SMALL["name"], "unrelated": "to the module"}
    return project


def test_as_a_module_twice(outer, small):
    shutil.rmtree(outer.results / "n3/spa.zarr")
    assert "The outer hook ran." in outer.run()
    config, frozen_studies = json.loads((outer.folder / "seen.json").read_text())
    assert config["unrelated"] == "to the module"
    assert config["study"] == SMALL
    assert frozen_studies == 2
    assert outer.statistics() == small.statistics()
    assert_same_values(outer.values("n3/spa.zarr"), small.values("n3/spa.zarr"))
    second = Project(outer.folder / "else where", SMALL)
    assert second.values("n3/matrices.zarr").theta.shape == (2, 5, 3, 3)

    shutil.rmtree(outer.folder / ".snakemake")
    outer.settings["other"] = {"samples": 6}
    assert "[sample n=3] computing 2 of 2" in outer.run()


def test_a_module_refuses_what_the_workflow_does(outer):
    before = contents(outer.results)
    outer.settings["study"] = {"seed": 1}
    assert "--touch cannot make" in outer.run("--touch", fails=True)
    outer.settings["study"] = TOO_LARGE
    assert "Nothing was changed" in outer.run(fails=True)
    assert contents(outer.results) == before


def test_a_module_reads_the_command_line_as_typed(tmp_path):
    project = Project(tmp_path, SMALL)
    project.snakefile = tmp_path / "Snakefile"
    project.snakefile.write_text(f"""
module study:
    snakefile: {str(ROOT / "Snakefile")!r}
    config: config

use rule * from study as study_*
""")
    assert "results/007/n3" in project.run("-n", "--config", "name=007")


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
