site_name: cme_rs
site_description: The Cavity Master Equation and kinetic Monte Carlo on sparse graphs
# Links then name files, so the pages also open straight from the disk. Only search needs a server.
use_directory_urls: false

nav:
  - Home: index.md
  - Tutorial: tutorial.md
  - Guides:
      - methods.md
      - predict.md
      - equilibrium.md
      - schedules.md
      - ageing.md
      - measurements.md
      - networks.md
      - colours.md
      - recipes.md
      - search.md
      - saving.md
      - sweeps.md
      - gpu.md
  - Accuracy and speed:
      - known-results.md
      - paper.md
      - performance.md
  - Reference:
      - Python:
          - api-models.md
          - api-rules.md
          - api-runs.md
          - api-experiments.md
          - api-statics.md
      - labels.md
      - commands.md
      - formats.md
      - results.md
      - equations.md
      - numerics.md
      - limits.md
      - runtime.md
  - Development:
      - architecture.md

theme:
  name: material
  # The theme would otherwise fetch its fonts from the web.
  font: false
  features:
    - content.code.copy
    - navigation.expand
    - navigation.footer
    - navigation.sections
    - search.highlight
  palette:
    primary: blue grey
    accent: deep orange

extra_css:
  - style.css

markdown_extensions:
  - admonition
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true
      toc_depth: 3

plugins:
  - search:
      # Split names such as cme_rs.random_regular, so that each part is found.
      separator: '[\s\-,:=()\[\]"`/_]+|\.(?!\d)'
  - mkdocstrings:
      handlers:
        python:
          # The source is read, not imported, so the site builds without the compiled module.
          paths: [python]
          options:
            allow_inspection: false
            docstring_style: google
            # Otherwise each line under "Returns:" is taken for a value of its own.
            docstring_options:
              returns_multiple_items: false
              returns_named_value: false
            docstring_section_style: list
            filters: ["!^_"]
            heading_level: 3
            inherited_members: true
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false
            show_symbol_type_heading: true

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn
