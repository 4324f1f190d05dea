"""Opening a store for work, keeping what it holds, and finishing it."""

import json
import logging
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np
import zarr
from filelock import FileLock, Timeout
from zarr.codecs import Crc32cCodec, ZstdCodec

from betheperm.files import PARTIAL, write_atomically, write_if_changed
from betheperm.sources import source_hash
from betheperm.stages.catalogue import Variable
from betheperm.stages.plan import Job, digest
from betheperm.stores.chunks import ChunkFiles, Metadata, encode
from betheperm.stores.format import (
    FORMAT_VERSION,
    RECEIPTS,
    ROOT,
    require_known_format,
    software,
    to_json,
    working_attributes,
)
from betheperm.stores.reader import COORDINATE

# Should another program read a missing chunk, these at least do not look like results.
_FILL = {"float64": np.nan, "complex128": complex(np.nan, np.nan), "int64": -1}
_log = logging.getLogger(__name__)


def _array_metadata(**options: Any) -> Metadata:
    files: dict[str, Any] = {}
    zarr.create_array(files, zarr_format=3, **options)
    return dict(json.loads(files[ROOT].to_bytes()))


def _variable_metadata(job: Job, variable: Variable) -> Metadata:
    matrix = (job.n, job.n) if variable.is_matrix else ()
    return _array_metadata(
        shape=(len(job.sweep_values), job.samples, *matrix),
        chunks=(1, job.chunk_length, *matrix),
        dtype=variable.dtype,
        fill_value=_FILL.get(variable.dtype),
        compressors=(ZstdCodec(level=1), Crc32cCodec()),
        dimension_names=(COORDINATE, "sample", "row", "column")[: 2 + len(matrix)],
        attributes={"long_name": variable.description},
    )


def _coordinate_metadata(job: Job) -> Metadata:
    # Uncompressed, so that its bytes follow from its values under any library version.
    return _array_metadata(
        shape=(len(job.sweep_values),),
        chunks=(len(job.sweep_values),),
        dtype="float64",
        fill_value=np.nan,
        compressors=None,
        dimension_names=(COORDINATE,),
        attributes={"long_name": job.sweep_name},
    )


def _group(attributes: dict[str, Any]) -> Metadata:
    return {"zarr_format": 3, "node_type": "group", "attributes": attributes}


def _move(source: Path, target: Path) -> None:
    if source.is_dir() and not target.exists():
        target.parent.mkdir(parents=True, exist_ok=True)
        source.rename(target)


def _shelf(files: ChunkFiles, value: float, name: str) -> Path:
    return files.store / RECEIPTS / "shelf" / repr(value) / name


def _begin(files: ChunkFiles, job: Job, attributes: dict[str, Any]) -> None:
    """Rows follow their sweep values to new positions, by way of a shelf. Safe to repeat."""
    earlier = working_attributes(files.store).get("job", {}).get("sweep_values", ())
    for row, value in enumerate(earlier):
        if job.sweep_values[row : row + 1] != (value,):
            for name, folder in files.row_folders(row).items():
                _move(folder, _shelf(files, value, name))
    write_if_changed(files.store / RECEIPTS / ROOT, to_json(_group(attributes)))
    for row, value in enumerate(job.sweep_values):
        for name, folder in files.row_folders(row).items():
            _move(_shelf(files, value, name), folder)


@contextmanager
def _sole_writer(store: Path) -> Iterator[None]:
    """A job can outlive a killed Snakemake, and meet its own rerun."""
    (store / RECEIPTS).mkdir(parents=True, exist_ok=True)
    # No fallback to a lock by existence: a kill would leave that one locked for ever.
    lock = FileLock(store / RECEIPTS / "lock", fallback_to_soft=False)
    with suppress(NotImplementedError, OSError):  # some cluster file systems have no locks
        try:
            lock.acquire(blocking=False)
        except Timeout:
            _log.info("waiting for another process that is writing %s", store)
            lock.acquire()
    try:
        yield
    finally:
        lock.release()


@contextmanager
def writing_store(store: Path, job: Job, configuration: dict[str, Any]) -> Iterator[ChunkFiles]:
    """The root, which marks the store as finished, is written only if the block succeeds."""
    require_known_format(store)
    files = ChunkFiles(store, {v.name: _variable_metadata(job, v) for v in job.stage.variables})
    arrays = files.arrays | {COORDINATE: _coordinate_metadata(job)}
    attributes = {
        "format_version": FORMAT_VERSION,
        "recipe": job.recipe,
        "source_hash": source_hash(job.stage.module),
        "job": asdict(job),
        "configuration": configuration,
        "versions": software(),
    }
    with _sole_writer(store):
        (store / ROOT).unlink(missing_ok=True)
        for leftover in store.rglob(f".*{PARTIAL}"):
            leftover.unlink(missing_ok=True)
        _begin(files, job, attributes)
        for name, metadata in arrays.items():
            write_if_changed(store / name / ROOT, to_json(metadata))
        sweep = encode(arrays[COORDINATE], np.array(job.sweep_values))
        write_if_changed(store / COORDINATE / "c" / "0", sweep)

        yield files

        attributes["metadata_checksum"] = digest(arrays)
        attributes["receipts_checksum"] = files.receipts_checksum()
        consolidated = {"kind": "inline", "must_understand": False, "metadata": arrays}
        root = _group(attributes) | {"consolidated_metadata": consolidated}
        write_atomically(store / ROOT, to_json(root))
