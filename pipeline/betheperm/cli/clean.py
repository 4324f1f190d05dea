"""`betheperm clean`: free the space of chunks that no finished store needs."""

import shutil
from pathlib import Path

from betheperm.errors import UserError
from betheperm.jobs.forecast import describe_bytes
from betheperm.stores.format import ROOT, DamagedStoreError, working_attributes
from betheperm.stores.reader import StoreReader
from betheperm.stores.spares import spare_paths
from betheperm.stores.writer import sole_writer


def _stores(folder: Path) -> list[Path]:
    """In a store, a size's folder, a study's folder or the folder of all studies."""
    inside = (path for depth in range(3) for path in folder.glob("*/" * depth + "*.zarr"))
    return sorted(path for path in (folder, *inside) if working_attributes(path))


def _size(path: Path) -> int:
    return sum(each.stat().st_size for each in (path, *path.rglob("*")) if each.is_file())


def _clean_store(store: Path, dry_run: bool) -> int:
    if not (store / ROOT).exists():  # said at once, since a job may hold the lock for days
        raise DamagedStoreError.at(store, "it is unfinished")
    with sole_writer(store):
        spare = spare_paths(StoreReader(store).files)
        size = sum(map(_size, spare))
        for path in [] if dry_run else spare:
            if path.is_dir():
                shutil.rmtree(path)
            else:
                path.unlink()
    return size


def clean(folder: Path, dry_run: bool) -> int:
    """Delete the shelved rows, earlier versions and surplus chunks of finished stores.

    Parameters
    ----------
    folder
        A store, a size's folder, a study's folder or the folder of all studies.
    dry_run
        Only say how much that would free.

    Returns
    -------
    int
        The exit status.

    Raises
    ------
    UserError
        If the folder has no store, or one of a newer format.
    """
    stores = _stores(folder)
    if not stores:
        raise UserError(f"There is no store in {folder}.")
    total = 0
    for store in stores:
        try:
            size = _clean_store(store, dry_run)
        except DamagedStoreError:
            # After a mistyped setting, its spare chunks may be all the finished work there is.
            print(f"{store}: left alone, since it is unfinished or damaged")
            continue
        if size:
            print(f"{store}: {describe_bytes(size)}")
            total += size
    print(f"{'Would free' if dry_run else 'Freed'} {describe_bytes(total)}.")
    return 0
