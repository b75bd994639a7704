site_name: lifelines_mable
site_description: Survival models for interval-censored data, with a baseline learnt from the data
theme:
  name: readthedocs
  highlightjs: false
exclude_docs: |
  *.py
  __pycache__
nav:
  - Overview: index.md
  - Start:
      - Tutorial: tutorial.md
      - Which model?: models.md
  - Every analysis:
      - Preparing data: data.md
      - Missing values: missing.md
      - Comparing arms without a model: arms.md
      - Effects, tests and limits: effects.md
      - Is the effect a straight line?: curves.md
      - Does the effect last?: lasting.md
      - Curves and predictions: predictions.md
      - Checking a model: checks.md
      - Validating a prediction: scores.md
  - Other kinds of data:
      - Cure fractions and spread: cure.md
      - Covariates that change: paths.md
      - Strata: strata.md
      - Clusters and random intercepts: frailty.md
      - Illness and death: illness.md
      - Competing risks: competing.md
      - Incubation periods and reporting delays: delays.md
  - Reference:
      - The method: method.md
      - Validation: validation.md
      - Performance: performance.md
      - Coming from other tools: migrating.md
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
