"""The `dask` section of a study: where its tasks run. No result depends on it."""

from typing import Any, Literal, Self

from pydantic import Field, model_validator

from betheperm.config.values import Real, Section, Whole, Word


class DaskSettings(Section):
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

    @model_validator(mode="before")
    @classmethod
    def _address_implies_scheduler(cls, given: Any) -> Any:
        has_address = isinstance(given, dict) and given.get("address")
        return {"cluster": "scheduler"} | given if has_address else given

    @model_validator(mode="after")
    def _scheduler_has_address(self) -> Self:
        if self.cluster == "scheduler" and not self.address:
            raise ValueError("cluster: scheduler needs an address, such as tcp://host:8786")
        return self
