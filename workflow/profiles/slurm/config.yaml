# Submits each rule as a SLURM job. Memory and run time come from the rules' own estimates.
executor: slurm

# Set these two if your cluster has no defaults for them.
# default-resources:
#   slurm_account: my-account
#   slurm_partition: my-partition

jobs: 100
# Without `cores`, a job's threads would be capped at those of the login node.
cores: 4096
max-threads: 4
retries: 2
rerun-incomplete: true
# NFS remembers for up to 60 s that a file was missing.
latency-wait: 90
# Unlike sacct, squeue also works on clusters without accounting.
slurm-status-command: squeue
slurm-init-seconds-before-status-checks: 2
