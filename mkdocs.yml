site_name: lifelines_mable
site_description: Survival models for interval-censored data, with a baseline learnt from the data
theme:
  name: readthedocs
  highlightjs: false
exclude_docs: |
  signatures.py
  __pycache__
nav:
  - Overview: index.md
  - Preparing data: data.md
  - Reading a model: models.md
  - Choosing a model by its checks: checks.md
  - Covariates that change, and strata: paths.md
  - Groups with a random intercept: frailty.md
  - Competing risks: competing.md
  - Incubation periods and reporting delays: delays.md
  - The method: method.md
  - Validation: validation.md
  - Performance: performance.md
  - Coming from lifelines or R: migrating.md
  - API reference: api.md
  - Architecture: architecture.md
validation:
  anchors: warn
markdown_extensions:
  - tables
  - pymdownx.superfences
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            extensions: [docs/signatures.py]
            filters: ["!^_"]
            heading_level: 3
            inherited_members: true
            show_bases: false
            show_root_heading: true
            show_root_full_path: false
            show_source: false
