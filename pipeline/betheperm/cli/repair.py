"""`betheperm repair`: run a store's own job again, which computes only its bad chunks."""

import logging
from pathlib import Path

from betheperm.clusters.resources import Allowance
from betheperm.config.dask import DaskSettings
from betheperm.errors import UserError
from betheperm.numerics.runtime.threads import thread_count
from betheperm.stages.plan import Job
from betheperm.stages.runner import run_stage
from betheperm.stores.format import latest_attributes, require_known_format


def repair(store: Path) -> int:
    require_known_format(store)
    attributes = latest_attributes(store)
    try:
        job = Job(**attributes["job"] | {"sweep_values": tuple(attributes["job"]["sweep_values"])})
    except (KeyError, TypeError):
        raise UserError(
            f"{store} is no store, or has lost the record of its settings. Running the workflow "
            "again rebuilds a store, and keeps its good chunks."
        ) from None
    if attributes.get("recipe") != job.recipe:
        raise UserError(
            f"{store} was made by another revision of its stage, or by edited code, so none of its "
            "chunks would be kept. It is untouched: run the workflow to bring it up to date."
        )
    log = logging.getLogger("betheperm")
    log.addHandler(logging.StreamHandler())
    log.setLevel(logging.INFO)
    allowance = Allowance(DaskSettings(), thread_count(None), float("inf"), store.parent)
    run_stage(job, store.resolve(), attributes["configuration"], allowance)
    return 0
