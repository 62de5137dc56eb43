site_name: lavpy
theme: readthedocs
validation:
  omitted_files: warn
  anchors: warn
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            docstring_options: { warn_unknown_params: false, warn_missing_types: false }
            extensions: [docs/runtime_docstrings.py]
            heading_level: 3
            show_root_heading: true
            show_root_full_path: false
            show_bases: false
            show_source: false
            filters: ["!^_"]
exclude_docs: "*.py"
nav:
  - index.md
  - Move from lavaan:
      - from-lavaan.md
      - differences.md
      - differences-in-fit.md
      - differences-by-feature.md
  - Fit your model:
      - data-files.md
      - syntax.md
      - groups.md
      - missing-data.md
      - multiple-imputation.md
      - ordinal-data.md
      - two-level.md
      - sam.md
      - latent-interactions.md
      - exploratory.md
      - rotations.md
      - composites.md
  - Work with few cases:
      - small-samples.md
      - choosing-an-estimator.md
      - small-sample-evidence.md
      - ordinal-evidence.md
      - paper-results.md
      - corrections.md
      - intervals-and-tests.md
      - ordinal-methods.md
  - Use the results:
      - comparing-models.md
      - effects.md
      - measurement.md
      - factor-scores.md
      - inspect.md
      - diagrams.md
      - reports.md
      - storage.md
  - Simulate and plan:
      - simulated-data.md
      - simulation.md
      - sample-size.md
  - Look up:
      - options.md
      - api.md
      - command-line.md
      - limits.md
      - speed.md
  - Develop lavpy:
      - architecture.md
      - derivatives.md
