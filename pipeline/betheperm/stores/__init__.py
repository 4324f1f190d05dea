"""The Zarr stores of a study: their format, receipts and revisions."""
