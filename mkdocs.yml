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
  - from-lavaan.md
  - data-files.md
  - syntax.md
  - options.md
  - small-samples.md
  - intervals-and-tests.md
  - sam.md
  - groups.md
  - two-level.md
  - missing-data.md
  - ordinal-data.md
  - ordinal-methods.md
  - composites.md
  - exploratory.md
  - after-the-fit.md
  - measurement.md
  - effects.md
  - inspect.md
  - diagrams.md
  - simulation.md
  - paper-results.md
  - command-line.md
  - storage.md
  - limits.md
  - api.md
  - speed.md
  - architecture.md
  - derivatives.md
