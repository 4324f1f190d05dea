"""Opening a store for work, keeping what it holds, and finishing it."""

import logging
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np
from filelock import FileLock, Timeout

from betheperm.files import PARTIAL, write_if_changed
from betheperm.stores import provenance
from betheperm.stores.chunks import Chunk, ChunkFiles, encode
from betheperm.stores.format import (
    COORDINATE,
    FORMAT_VERSION,
    RECEIPTS,
    ROOT,
    Metadata,
    digest,
    latest_attributes,
    require_known_format,
    root_attributes,
    to_json,
)
from betheperm.stores.layout import Layout
from betheperm.stores.spares import EarlierVersions, shelve_rows, unshelve_rows

_log = logging.getLogger(__name__)


def _group(attributes: dict[str, Any]) -> Metadata:
    return {"zarr_format": 3, "node_type": "group", "attributes": attributes}


@contextmanager
def sole_writer(store: Path) -> Iterator[None]:
    """Hold the store's lock, since a job can outlive a killed Snakemake and meet its own rerun."""
    require_known_format(store)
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


class StoreWriter:
    """One run's writing of a store, under `sole_writer`. Nothing changes before `begin`.

    Parameters
    ----------
    store
        Its folder.
    layout
        The arrays that it is to have.
    attributes
        What it is to record of the run: the `recipe` and the `job` at least.
    """

    def __init__(self, store: Path, layout: Layout, attributes: dict[str, Any]) -> None:
        self.files = ChunkFiles(store, layout.variable_metadata())
        self._sweep_values = layout.sweep_values
        self._arrays = self.files.arrays | {COORDINATE: layout.coordinate_metadata()}
        self._before = latest_attributes(store)
        self._attributes = {"format_version": FORMAT_VERSION} | attributes
        if origin := provenance.unrecorded_origin(self._before):
            self._attributes["unrecorded_origin"] = origin

    def begin(self, wanted: Mapping[Chunk, str]) -> list[Chunk]:
        """Put in place what the store has of these fingerprints. Returns the chunks to compute."""
        files, store = self.files, self.files.store
        if root_attributes(store).get("recipe") != self._attributes["recipe"]:
            (store / ROOT).unlink(missing_ok=True)
        for leftover in store.rglob(f".*{PARTIAL}"):
            leftover.unlink(missing_ok=True)

        # The working attributes say which row is which, so they change while those are shelved.
        last_job = self._before.get("job", {})
        shelve_rows(files, last_job.get("sweep_values", ()), self._sweep_values)
        write_if_changed(store / RECEIPTS / ROOT, to_json(_group(self._attributes)))
        unshelve_rows(files, self._sweep_values)
        EarlierVersions(files, self._sweep_values, last_job.get("samples", 0)).exchange(wanted)

        for name, metadata in self._arrays.items():
            write_if_changed(store / name / ROOT, to_json(metadata))
        sweep = encode(self._arrays[COORDINATE], np.array(self._sweep_values))
        write_if_changed(store / COORDINATE / "c" / "0", sweep)

        written = files.written()
        return [
            chunk
            for chunk, fingerprint in wanted.items()
            if chunk not in written or not files.is_good(chunk, fingerprint)
        ]

    def finish(self) -> None:
        """Write the root, which marks the store as finished."""
        receipts = map(self.files.receipt, self.files)
        origins = provenance.summary(receipts, self._attributes.get("unrecorded_origin", {}))
        checksums = {
            "metadata_checksum": digest(self._arrays),
            "receipts_checksum": self.files.receipts_checksum(),
        }
        consolidated = {"kind": "inline", "must_understand": False, "metadata": self._arrays}
        root = _group(self._attributes | origins | checksums)
        root["consolidated_metadata"] = consolidated
        write_if_changed(self.files.store / ROOT, to_json(root))
