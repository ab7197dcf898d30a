site_name: streamvol
strict: true
use_directory_urls: false # so that the pages also open as files
exclude_docs: |
  /*.py
  __pycache__/
hooks: [docs/hooks.py]
watch: [README.md, CONTRIBUTING.md, CHANGELOG.md]
validation: {omitted_files: warn, unrecognized_links: warn, anchors: warn}

theme:
  name: readthedocs
  highlightjs: false # it would be loaded from the network
extra_css: [manual.css]

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: {permalink: true}

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [., connectors, replay]
          options:
            filters: ["!^_", "!^take_"] # take_ticks and take_bars are for the engine
            inherited_members: true
            members_order: source
            merge_init_into_class: true
            preload_modules: [streamvol_connectors, streamvol_replay]
            separate_signature: true
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false
            docstring_section_style: list

nav:
  - Overview: README.md
  - Three jobs: [watch.md, research.md, book.md]
  - Your data: [files.md, connectors.md, calendars.md]
  - The past: [analysis.md, replay.md]
  - Live: [alerts.md, dashboard.md, operations.md, scaling.md]
  - Reference: [settings.md, commands.md, api.md, fields.md, messages.md, CHANGELOG.md]
  - Background: [accuracy.md, speed.md, method.md, jumps.md, paper.md]
  - Development: [CONTRIBUTING.md, architecture.md]
