site_name: lavpy
theme: readthedocs
validation:
  omitted_files: warn
  anchors: warn
nav:
  - index.md
  - from-lavaan.md
  - data-files.md
  - syntax.md
  - options.md
  - small-samples.md
  - groups.md
  - missing-data.md
  - ordinal-data.md
  - after-the-fit.md
  - simulation.md
  - paper-results.md
  - command-line.md
  - storage.md
  - api.md
  - speed.md
  - architecture.md
  - derivatives.md
