"""Running tasks on Dask and SLURM, and the resources that they need."""
