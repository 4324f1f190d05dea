"""Reading a finished store. Plain Zarr would take a missing chunk for fill values, silently."""

from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from betheperm.errors import UserError
from betheperm.stores.chunks import Chunk, ChunkFiles, encode
from betheperm.stores.format import (
    COORDINATE,
    ROOT,
    DamagedStoreError,
    digest,
    read_json,
    require_known_format,
    working_attributes,
)


class StoreReader:
    """A finished store, whose chunks are checked as they are read.

    Parameters
    ----------
    store
        Its folder.
    recipe
        If given, the store must have been made by it.

    Raises
    ------
    UserError
        If the store is missing, unfinished, damaged, of a newer format or of another recipe.
    """

    def __init__(self, store: Path, recipe: str | None = None) -> None:
        require_known_format(store)
        if not working_attributes(store) and not (store / ROOT).exists():
            raise UserError(f"There is no store at {store}")
        root = read_json(store / ROOT)
        self.attributes = root.get("attributes", {})
        self._metadata = root.get("consolidated_metadata", {}).get("metadata", {})
        if digest(self._metadata) != self.attributes.get("metadata_checksum"):
            raise DamagedStoreError.at(store, f"it is unfinished, or its {ROOT} is altered")
        if recipe not in (None, self.attributes["recipe"]):
            raise UserError(
                f"The store {store} was made with other settings or source than this job's. "
                "They changed while the workflow was running: run it again."
            )
        variables = {name: meta for name, meta in self._metadata.items() if name != COORDINATE}
        self.files = ChunkFiles(store, variables)
        self._read_chunk = lru_cache(maxsize=1)(self.files.read)

    def read(self, name: str, row: int, samples: range) -> NDArray[Any]:
        """A variable's values for a run of samples, at one swept value."""
        length = self.files.length
        first_column, skipped = divmod(samples.start, length)
        last_column = (samples.stop - 1) // length
        columns = range(first_column, last_column + 1)
        pieces = [self._read_chunk(name, Chunk(row, column)) for column in columns]
        return np.concatenate(pieces)[skipped : skipped + len(samples)]

    def read_all(self) -> dict[str, NDArray[Any]]:
        """Every variable, over (swept value, sample)."""
        rows, samples = self.files.shape
        values = {
            name: np.stack([self.read(name, row, range(samples)) for row in range(rows)])
            for name in self.files.arrays
        }
        self.verify_whole()
        return values

    def verify_whole(self) -> None:
        """What no single chunk shows: that these are the chunks the store was finished with."""
        store = self.files.store
        sweep = encode(self._metadata[COORDINATE], np.array(self.attributes["job"]["sweep_values"]))
        coordinate = store / COORDINATE / "c" / "0"
        if not coordinate.is_file() or coordinate.read_bytes() != sweep:
            raise DamagedStoreError.at(store, f"the chunk {COORDINATE}/c/0 is missing or altered")
        if self.files.receipts_checksum() != self.attributes["receipts_checksum"]:
            raise DamagedStoreError.at(store, "a receipt is missing, or a chunk was replaced")
