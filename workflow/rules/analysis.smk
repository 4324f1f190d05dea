rule theory:
    """The exact moments of the ensemble."""
    output:
        f"{FOLDER}/n{{n}}/theory.json",
    log:
        f"{FOLDER}/logs/n{{n}}/theory.log",
    benchmark:
        f"{FOLDER}/logs/n{{n}}/theory.tsv"
    resources:
        mem_mb=theory_memory,
        runtime=theory_runtime,
    params:
        recipe=INVOCATION.theory_recipe,
        run_job=INVOCATION.command,
    shell:
        "{params.run_job} theory --size {wildcards.n} --log {log:q}"


rule aggregate:
    """The tables, the figures and the report."""
    input:
        STORES,
        THEORY,
    output:
        [
            report(
                f"{FOLDER}/{outputs.table_path(name)}", category="Tables", labels={"table": name}
            )
            for name in TABLES
        ],
        [
            report(
                f"{FOLDER}/{outputs.figure_path(name, 'png')}",
                caption=str(outputs.caption_file(name)),
                category="Figures",
                labels={"figure": name},
            )
            for name in FIGURES
        ],
        [f"{FOLDER}/{outputs.figure_path(name, 'pdf')}" for name in FIGURES],
        report(f"{FOLDER}/{outputs.REPORT}", category="Report", labels={"page": "report"}),
        f"{FOLDER}/{recipes.PROVENANCE}",
    log:
        f"{FOLDER}/logs/aggregate.log",
    benchmark:
        f"{FOLDER}/logs/aggregate.tsv"
    threads: 2
    resources:
        mem_mb=aggregate_memory,
        runtime=aggregate_runtime,
    params:
        recipe=INVOCATION.aggregate_recipe,
        run_job=INVOCATION.command,
    shell:
        "{params.run_job} aggregate --log {log:q}"
