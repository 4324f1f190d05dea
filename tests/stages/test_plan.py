"""What a study of a user's file plans, where the matrices' structure decides the cost."""

import numpy as np
import pytest

from betheperm.config.study import Study
from betheperm.errors import UserError
from betheperm.stages.plan import plan_jobs
from betheperm.stores.reader import StoreReader

BANDED = sum(np.eye(50, k=offset) for offset in (-1, 0, 1))


@pytest.mark.slow
def test_a_large_banded_matrix_gets_its_exact_value(tmp_path, run_stages):
    np.save(tmp_path / "m.npy", BANDED)
    assert plan_jobs(Study(matrices=tmp_path / "m.npy"))["exact", 50].workload.seconds < 1
    run_stages(tmp_path, "sample", "exact", matrices=tmp_path / "m.npy")
    fibonacci_51 = 20_365_011_074
    stored = StoreReader(tmp_path / "n50/exact.zarr").read_all()["permanent"]
    assert stored.item() == pytest.approx(fibonacci_51, rel=1e-9)


@pytest.mark.slow
def test_a_large_dense_matrix_is_named_and_can_be_estimated(tmp_path, random):
    np.savez(tmp_path / "m.npz", banded=BANDED, full=random.random((50, 50)))
    with pytest.raises(UserError, match=r"full has too little structure.*set exact_max_size"):
        plan_jobs(Study(matrices=tmp_path / "m.npz"))
    stages = {stage for stage, _ in plan_jobs(Study(matrices=tmp_path / "m.npz", exact_max_size=0))}
    assert stages == {"sample", "spa", "estimate"}
