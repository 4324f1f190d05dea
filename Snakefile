# One configuration file is one study: see config/README.md.

from snakemake.utils import min_version

min_version("9.27")


include: "workflow/rules/common.smk"
include: "workflow/rules/resources.smk"
include: "workflow/rules/stages.smk"
include: "workflow/rules/analysis.smk"


report: "workflow/report/study.rst"


rule all:
    default_target: True
    input:
        # Each store is listed, or a deleted one would not be rebuilt.
        STORES,
        THEORY,
        rules.aggregate.output,
