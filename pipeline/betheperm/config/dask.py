"""The `dask` section of a study: where its tasks run. No result depends on it."""

from typing import Annotated, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from betheperm.config.values import Real, Section, Whole, Word, listed


def _one_directive(text: str) -> str:
    """It follows `#SBATCH` in a job script. A line break would make the rest of it a command."""
    if not (text.startswith("-") and text.isprintable()):
        raise ValueError(f"{text!r} must be one line of sbatch options, such as --qos=long")
    return text


_Directives = Annotated[
    tuple[Annotated[str, AfterValidator(_one_directive)], ...],
    BeforeValidator(lambda given: () if given is None else listed(given)),
]


class DaskSettings(Section):
    """Where a stage's tasks run. docs/clusters.md describes every key.

    Examples
    --------
    >>> DaskSettings(address="tcp://head-node:8786").cluster
    'scheduler'
    """

    cluster: Literal["local", "slurm", "scheduler"] = "local"
    wait_seconds: Real = Field(600, gt=0)
    processes: bool = False
    address: str | None = None
    workers: Whole = Field(4, ge=1, le=10_000)
    cores: Whole = Field(4, ge=1, le=1024)
    memory_mb: Whole | None = Field(None, ge=500)
    walltime_minutes: Whole | None = Field(None, ge=1)
    account: Word | None = None
    partition: Word | None = None
    interface: Word | None = None
    job_extra_directives: _Directives = ()

    @model_validator(mode="before")
    @classmethod
    def _address_implies_scheduler(cls, given: object) -> object:
        if isinstance(given, dict) and given.get("address"):
            return {"cluster": "scheduler"} | given
        return given

    @model_validator(mode="after")
    def _scheduler_has_address(self) -> Self:
        if self.cluster == "scheduler" and not self.address:
            raise ValueError("cluster: scheduler needs an address, such as tcp://host:8786")
        return self
