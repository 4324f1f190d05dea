FIGURES = outputs.wanted(outputs.FIGURES, STUDY, SIZES)
TABLES = outputs.wanted(outputs.TABLES, STUDY, SIZES)


def theory_recipe(wildcards: Wildcards) -> str:
    path = recipes.theory_path(STUDY, wildcards.n)
    recipe = recipes.theory_recipe(STUDY, int(wildcards.n))
    return tracked(recipe, path, store_format.read_json(path))


def aggregate_recipe(wildcards: Wildcards) -> str:
    path = STUDY.folder / recipes.PROVENANCE
    return tracked(recipes.aggregate_recipe(STUDY, JOBS), path, store_format.read_json(path))


rule theory:
    output:
        recipes.theory_path(STUDY, "{n}").as_posix(),
    log:
        f"{FOLDER}/logs/n{{n}}/theory.log",
    benchmark:
        f"{FOLDER}/logs/n{{n}}/theory.tsv"
    resources:
        mem_mb=lambda wildcards, attempt: attempt * estimate.BASE_MB,
        runtime=lambda wildcards, attempt: attempt * job_resources.theory_minutes(STUDY),
    params:
        recipe=theory_recipe,
    shell:
        "{PYTHON:q} -P -m betheperm.jobs theory --size {wildcards.n} --log {log:q}"
        " --study {SETTINGS:q}"


rule aggregate:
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
    resources:
        mem_mb=lambda wildcards, attempt: attempt * job_resources.aggregate_mb(JOBS.values()),
        runtime=lambda wildcards, attempt: attempt
        * job_resources.aggregate_minutes(STUDY, JOBS.values()),
    params:
        recipe=aggregate_recipe,
    shell:
        "{PYTHON:q} -P -m betheperm.jobs aggregate --log {log:q} --study {SETTINGS:q}"
