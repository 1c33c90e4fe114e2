site_name: ancrt
site_description: A real-time active noise controller for ducts and rooms
strict: true
use_directory_urls: false
theme:
  name: readthedocs
  highlightjs: false
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn
markdown_extensions:
  - pymdownx.superfences  # code blocks within lists
  - toc
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            show_bases: false
            merge_init_into_class: true
            members_order: source
            heading_level: 3
            filters: ["!^_"]
            docstring_options:
              warnings: false
nav:
  - index.md
  - Tutorial: tutorial.md
  - How-to guides:
      - rig.md
      - loopback.md
      - live.md
      - unattended.md
      - bedroom.md
      - microphones.md
      - recordings.md
      - own-duct.md
      - own-algorithm.md
      - export.md
      - troubleshooting.md
  - Reference:
      - commands.md
      - settings.md
      - profiles.md
      - dashboard.md
      - files.md
      - api.md
      - api-reference.md
      - glossary.md
  - Background:
      - controllers.md
      - identification.md
      - figures.md
      - formats.md
      - duct-model.md
      - export-design.md
      - algorithms.md
      - adaptive-filters.md
      - architecture.md
      - results.md
      - performance.md
      - paper.md
