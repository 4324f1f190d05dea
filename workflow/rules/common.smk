from functools import partial
from pathlib import Path

from betheperm.analysis import outputs
from betheperm.errors import ending_on_user_error
from betheperm.jobs import recipes
from betheperm.jobs.invocation import Invocation

with ending_on_user_error():
    INVOCATION = Invocation(workflow, config)
INVOCATION.announce()

STUDY = INVOCATION.study
JOBS = INVOCATION.jobs
SIZES = INVOCATION.sizes
FOLDER = INVOCATION.folder
STORES = [(job.store(Path(FOLDER)) / "zarr.json").as_posix() for job in JOBS.values()]
THEORY = [f"{FOLDER}/n{n}/theory.json" for n in SIZES if STUDY.has_theory(n)]
FIGURES = outputs.wanted(outputs.FIGURES, STUDY, SIZES)
TABLES = outputs.wanted(outputs.TABLES, STUDY, SIZES)

if not INVOCATION.is_module:
    # Snakemake's own report shows this.
    config.clear()
    config.update(STUDY.in_effect())


onstart:
    with ending_on_user_error():
        INVOCATION.start()


wildcard_constraints:
    n="|".join(map(str, SIZES)),
