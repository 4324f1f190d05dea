# The linters of .ci/run, from the project's own environment. Enable with: ./run pre-commit install
repos:
  - repo: local
    hooks:
      - id: ruff-check
        name: ruff check
        entry: ./run ruff check --force-exclude
        language: system
        types_or: [python, pyi]
        require_serial: true
      - id: ruff-format
        name: ruff format
        entry: ./run ruff format --force-exclude
        language: system
        types_or: [python, pyi]
        require_serial: true
      - id: mypy
        name: mypy
        entry: ./run mypy
        language: system
        files: ^(pipeline|benchmarks)/.*\.pyi?$
        pass_filenames: false
      - id: snakefmt
        name: snakefmt
        entry: ./run snakefmt
        language: system
        files: ^Snakefile$|\.smk$
        require_serial: true
