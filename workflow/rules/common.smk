import sys
from pathlib import Path

from snakemake.iocontainers import Wildcards

from betheperm.analysis import outputs
from betheperm.config.loading import load_study
from betheperm.errors import UserError
from betheperm.jobs import recipes
from betheperm.jobs import resources as job_resources
from betheperm.clusters import resources as estimate
from betheperm.stores import format as store_format
from betheperm.stages.plan import Job, plan_jobs, planned_sizes


def config_files() -> list[Path]:
    """Read by us, not by `configfile:`, which would mix the paper's study into every other."""
    defaults = [Path(base, "config/config.yaml") for base in (".", workflow.basedir)]
    return workflow.overwrite_configfiles or [path for path in defaults if path.exists()][:1]


try:
    STUDY = load_study(config_files(), workflow.config_settings.config)
    JOBS = plan_jobs(STUDY)
    for job in JOBS.values():
        store_format.require_known_format(job.store(STUDY.folder))
except UserError as error:
    print(error, file=sys.stderr)
    sys.exit(1)

config.clear()
config.update(STUDY.in_effect())

FOLDER = STUDY.folder.as_posix()
SIZES = planned_sizes(JOBS)
STORES = [(job.store(STUDY.folder) / store_format.ROOT).as_posix() for job in JOBS.values()]
THEORY = [recipes.theory_path(STUDY, n).as_posix() for n in SIZES if STUDY.has_theory(n)]
# Used in commands, not as params: each rule must depend on its own settings only.
PYTHON = sys.executable
SETTINGS = STUDY.to_argument()


def tracked(recipe: str, output: Path, recorded: dict) -> str:
    """A recipe as a param, which makes Snakemake rerun the rule when it changes.

    Snakemake forgets params when .snakemake is deleted or results are copied, so an output that
    records another recipe is forced as well.
    """
    if recorded.get("recipe") != recipe and output.exists():
        workflow.dag.forcefiles.add(str(output))
    return recipe


onstart:
    recipes.retire_outdated(STUDY, JOBS)


wildcard_constraints:
    n="|".join(map(str, SIZES)),
