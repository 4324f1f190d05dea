"""What a study is said to cost, and which studies are refused."""

import os

import numpy as np
import pytest

from betheperm.config.study import Study
from betheperm.jobs.forecast import forecast
from betheperm.stages.plan import Job, plan_jobs

# Its matrices take 12 MB, in two rows of six chunks.
STUDY = {"sizes": [40], "exact_max_size": 0, "alphas": [0.1, 0.6], "samples": 240}


def predicted(folder, **settings):
    study = Study(**settings).placed_at(folder)
    return forecast(study, plan_jobs(study))


@pytest.fixture
def fits(tmp_path, monkeypatch):
    """Whether the matrices of a study may start on a disk with so many bytes free."""
    monkeypatch.setattr(Job, "chunk_length", 40)

    def fits(free_bytes, **settings):
        study = Study(**settings).placed_at(tmp_path)
        jobs = plan_jobs(study)
        cost = forecast(study, jobs, [job for job in jobs.values() if job.stage_name == "sample"])
        disk = os.statvfs_result((1, 1, 10**12, free_bytes, free_bytes, 0, 0, 0, 0, 255))
        with monkeypatch.context() as patch:
            patch.setattr(os, "statvfs", lambda path: disk)
            return cost is None or cost.shortage() is None

    return fits


@pytest.mark.slow
def test_the_forecast_is_near_what_a_study_takes(slow, tmp_path):
    paths = [path for store in slow.results.glob("n*/*.zarr") for path in store.rglob("*")]
    cost = predicted(tmp_path, **slow.settings)
    assert cost.bytes == pytest.approx(sum(512 * p.stat().st_blocks for p in paths), rel=0.3)
    assert cost.files == pytest.approx(len(paths), rel=0.3)


def test_the_largest_size_at_the_defaults(tmp_path):
    cost = predicted(tmp_path, sizes=[1000], exact_max_size=0)
    rows = 20.5  # the matrices at alpha = 0 are real, and compress to a half
    assert 0 < cost.bytes - rows * 1000 * 16 * 1000**2 <= 4096 * cost.files


@pytest.mark.slow
def test_the_forecast_leaves_out_what_is_finished(slow, tmp_path):
    def size(folder, **changes):
        cost = predicted(folder, **slow.settings | changes)
        return cost.bytes, cost.files

    assert predicted(slow.results, **slow.settings) is None
    added = [*slow.settings["alphas"], 0.9]
    assert size(slow.results, alphas=added) == size(tmp_path, alphas=[0.9])
    assert size(slow.results, seed=1) == size(tmp_path)


@pytest.mark.slow
@pytest.mark.parametrize("slip", [{"samples": 3}, {"alphas": [0.6]}, {"seed": 1}], ids=str)
def test_going_back_is_not_refused_on_a_full_disk(slip, fits, run_stages, tmp_path):
    assert not fits(0, **STUDY)
    run_stages(tmp_path, "sample", **STUDY)
    assert not fits(0, **STUDY | {"seed": 2})
    run_stages(tmp_path, "sample", **STUDY | slip)
    assert fits(0, **STUDY)
    assert "may save some or all" in predicted(tmp_path, **STUDY).describe()
    assert not fits(0, **STUDY | {"samples": 480})


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["complex", "real", "signs", "file"])
def test_a_study_that_just_fits_is_not_refused(kind, fits, run_stages, tmp_path, monkeypatch):
    monkeypatch.setattr("betheperm.jobs.forecast._ROUNDING_BYTES", 0)
    np.save(tmp_path / "m.npy", np.eye(40, dtype=complex) * np.arange(1, 81)[:, None, None])
    changes = {
        "complex": {"ensemble": "complex_gaussian", "means": [1000]},
        "real": {"alphas": [0]},
        "signs": {"ensemble": "signs"},
        "file": {"matrices": tmp_path / "m.npy"},
    }
    settings = STUDY | {"samples": 80} | changes[kind]
    run_stages(tmp_path / "trial", "sample", **settings)
    taken = sum(path.stat().st_size for path in tmp_path.glob("trial/*/*/theta/c/*/*/0/0"))
    assert fits(taken, **settings)
    assert not fits(taken // 2, **settings)


@pytest.mark.slow
def test_an_edited_file_is_not_taken_for_finished(run_stages, tmp_path):
    file = tmp_path / "m.npy"
    np.save(file, np.eye(2))
    whole = predicted(tmp_path, matrices=file)
    run_stages(tmp_path, "sample", "exact", matrices=file)
    np.save(file, np.ones((2, 2), complex))
    assert predicted(tmp_path, matrices=file).seconds == whole.seconds
