"""One invocation of Snakemake, as the rules see it.

Every use of Snakemake's `workflow` object, which it does not document, is in this file.
"""

import base64
import json
import os
import shlex
import sys
from collections.abc import Mapping
from functools import cache
from pathlib import Path
from typing import Any

from betheperm.config.loading import as_typed, load_study
from betheperm.config.study import Study
from betheperm.errors import UserError, ending_on_user_error
from betheperm.jobs import recipes
from betheperm.jobs.forecast import forecast
from betheperm.stages.plan import Job, matrices_digest, plan_jobs, planned_sizes
from betheperm.stages.user_matrices import reading_notes
from betheperm.stores.format import ROOT, digest, read_json, require_known_format, root_attributes
from betheperm.stores.provenance import has_unrecorded_chunks

_DEFAULT_FILE = "config/config.yaml"


@cache  # a module is parsed once for each `use rule`
def _say(message: str) -> None:
    print(message, file=sys.stderr)


def _given_study(workflow: Any, config: Mapping[str, Any]) -> Study:
    converted = workflow.config_settings.config
    typed = as_typed(converted, workflow.config_settings.config_args or ())
    if not workflow.modifier.is_main_snakefile():
        # The outer workflow may hand on what it got from --config.
        handed_on = {key: typed[key] for key in config if config[key] == converted.get(key, ...)}
        return load_study([], {**config, **handed_on})
    # Read by us, not by `configfile:`, which would mix the paper's study into every other.
    defaults = [Path(base, _DEFAULT_FILE) for base in (".", workflow.basedir)]
    files = workflow.overwrite_configfiles or [path for path in defaults if path.exists()][:1]
    return load_study(files, typed)


def _study_variable(workflow: Any) -> str:
    """An environment variable of this study's own. Nested modules may have the same name."""
    module_names = [each.namespace for each in workflow.modifier_stack if each.namespace]
    return f"BETHEPERM_STUDY_{digest(module_names)}" if module_names else "BETHEPERM_STUDY"


def _study_as_submitted(workflow: Any, config: Mapping[str, Any]) -> tuple[Study, str]:
    """The study, and the digest of its file of matrices.

    A cluster job parses the Snakefile again when it starts, perhaps days later. So Snakemake's
    main process leaves both in the environment, and jobs take them from there.
    """
    variable = _study_variable(workflow)
    if workflow.is_main_process:
        study = _given_study(workflow, config)
        frozen = json.dumps([study.to_argument(), matrices_digest(study)])
        # Encoded, since executors paste variables into shell scripts.
        os.environ[variable] = base64.b64encode(frozen.encode()).decode()
    if variable not in os.environ:
        raise UserError(f"This job did not inherit {variable}, which holds the study's settings.")
    workflow.envvars.add(variable)
    settings, matrices = json.loads(base64.b64decode(os.environ[variable]))
    return Study.model_validate_json(settings), matrices


class Invocation:
    """The study that Snakemake was asked for, and its jobs.

    Parameters
    ----------
    workflow, config
        The Snakefile's variables of these names.

    Raises
    ------
    UserError
        If the settings are invalid, or a store has a newer format.
    """

    def __init__(self, workflow: Any, config: Mapping[str, Any]) -> None:
        self._workflow = workflow
        self.is_module = not workflow.modifier.is_main_snakefile()
        study, matrices = _study_as_submitted(workflow, config)
        # Rules name paths without a module's prefix, which Snakemake then adds.
        self.folder = study.folder.as_posix()
        self._prefixed_folder = workflow.modifier.path_modifier.replace_prefix(self.folder)
        self.study = study.placed_at(Path(self._prefixed_folder))
        self.jobs = plan_jobs(self.study, matrices)
        self.sizes = planned_sizes(self.jobs)
        for job in self.jobs.values():
            require_known_format(job.store(self.study.folder))
        self._matrices = matrices
        self._will_start = not self.is_module

    def command(self, wildcards: Any, threads: int) -> str:
        """The start of every rule's command, with all the settings.

        A rule must rerun only when its own settings change, for which its recipe stands. Snakemake
        does not track this param, because it depends on `threads`.
        """
        options = [
            f"--study={self.study.to_argument()}",
            f"--folder={self.study.folder}",
            f"--matrices={self._matrices}",
            f"--threads={threads}",
        ]
        return shlex.join([sys.executable, "-P", "-m", "betheperm.jobs", *options])

    def _doubts(self) -> list[str]:
        """About stored values that are kept, but may be wrong for a few of a user's matrices."""
        jobs = self.jobs.values() if self.study.matrices else ()
        stores = (job.store(self.study.folder) for job in jobs if job.stage_name == "exact")
        return [
            f"{store} has permanents from version 0.1.0, which lost digits on nearly reducible "
            "matrices with a block whose permanent nearly vanishes. If yours may be such, delete "
            "that store, and they are computed again."
            for store in stores
            if has_unrecorded_chunks(root_attributes(store))
        ]

    def announce(self) -> None:
        """Say what is to come, in a dry run too."""
        if not self._workflow.is_main_process:
            return
        for note in (*reading_notes(self.study), *self._doubts()):
            _say(note)
        # No hook runs for this option, and Snakemake accepts it abbreviated.
        if any(word.startswith("--delete-a") for word in sys.argv):
            _say(
                "--delete-all-output deletes the tables, the figures and the stores' roots, but no "
                "chunk, so the next run restores them all without computing. To delete the "
                f"results themselves, delete the folder {self.study.folder}."
            )
        elif cost := forecast(self.study, self.jobs):
            shortage = cost.shortage()
            _say(cost.describe() + (f" It cannot fit: {shortage}." if shortage else ""))

    def job(self, stage: str, n: int | str) -> Job:
        """The job of a stage at a size. Raises a `UserError` if the study has none."""
        if (stage, int(n)) not in self.jobs:
            raise UserError(f"This study has no {stage} stage at n = {n}.")
        return self.jobs[stage, int(n)]

    def _join_onstart(self) -> None:
        """Have `start` called in a module too, although Snakemake runs no module's `onstart`.

        This has to wait until jobs are planned, or the outer workflow's `onstart` would replace it.
        """
        if self._will_start:
            return
        self._will_start = True
        outer_onstart = self._workflow._onstart

        def onstart(log: Any) -> None:
            with ending_on_user_error():
                self.start()
            outer_onstart(log)

        self._workflow._onstart = onstart

    def _tracked(self, recipe: str, output: Path, recorded: dict[str, Any]) -> str:
        """A recipe as a param, which makes Snakemake rerun the rule when it changes.

        Snakemake forgets params when .snakemake is deleted or results are copied, so an output that
        records another recipe is forced as well.
        """
        self._join_onstart()
        if recorded.get("recipe") != recipe and output.exists():
            # Spelt as Snakemake does, which keeps the dot of a prefix such as ./here.
            name = output.relative_to(self.study.folder).as_posix()
            self._workflow.dag.forcefiles.add(f"{self._prefixed_folder}/{name}")
        return recipe

    def stage_recipe(self, stage: str, wildcards: Any) -> str:
        """The param that reruns a stage's rule."""
        job = self.job(stage, wildcards.n)
        store = job.store(self.study.folder)
        return self._tracked(job.recipe, store / ROOT, root_attributes(store))

    def theory_recipe(self, wildcards: Any) -> str:
        """The param that reruns the rule `theory`."""
        path = recipes.theory_path(self.study, wildcards.n)
        recipe = recipes.theory_recipe(self.study, int(wildcards.n))
        return self._tracked(recipe, path, read_json(path))

    def aggregate_recipe(self, wildcards: Any) -> str:
        """The param that reruns the rule `aggregate`."""
        path = self.study.folder / recipes.PROVENANCE
        return self._tracked(recipes.aggregate_recipe(self.study, self.jobs), path, read_json(path))

    def _refuse_to_touch_outdated(self) -> None:
        if outdated := recipes.outdated(self.study, self.jobs):
            raise UserError(
                f"--touch cannot make {outdated[0]} current: it was made with other settings or "
                "code. Nothing was changed. Restore those, or run without --touch, which computes "
                "only what they invalidate."
            )

    def _explain_forcing(self) -> None:
        asked = self._workflow.dag_settings
        if asked.forcerun or asked.forceall or asked.forcetargets:
            _say(
                "A forced stage checks every chunk, and computes only those that are missing or "
                "wrong. To compute a stage afresh, delete its store, such as "
                f"{self.job('spa', self.sizes[0]).store(self.study.folder)}."
            )

    def start(self) -> None:
        """Just before the first job: refuse what cannot be done, then remove what is outdated."""
        workflow = self._workflow
        if workflow.touch:
            self._refuse_to_touch_outdated()
            return
        to_write = {Path(path) for job in workflow.dag.needrun_jobs() for path in job.output}
        by_root = {job.store(self.study.folder) / ROOT: job for job in self.jobs.values()}
        to_run = [job for root, job in by_root.items() if root in to_write]
        if cost := forecast(self.study, self.jobs, to_run):
            cost.require_room()
        self._explain_forcing()
        for path in recipes.outdated(self.study, self.jobs):
            # If this run dies half-way, nothing of the old settings may look finished.
            path.unlink(missing_ok=True)
        if not self.is_module:
            # Otherwise each cluster job would open the files, and fail on one that has gone.
            workflow.config_settings.configfiles = []
            workflow.config_settings.config_args = []
