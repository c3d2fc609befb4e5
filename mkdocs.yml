# `make docs` builds this into site/. docs/hooks.py adds the pages that have no file in docs/.
site_name: p2pident
site_description: The identity layer for Python peer-to-peer nodes
use_directory_urls: false  # so that site/index.html opens from the disk
exclude_docs: |
  hooks.py
  __pycache__/
hooks: [docs/hooks.py]
watch: [README.md, CHANGELOG.md, p2pident]

nav:
  - Home: index.md
  - Tutorial: tutorial.md
  - Recipes: recipes.md
  - In your program:
      - Embedding: embedding.md
      - Connections: connections.md
      - HTTP: http.md
      - Records: records.md
  - Keys:
      - Finding a key: finding.md
      - Programs and formats: formats.md
      - Backing up and restoring: recovery.md
      - Hardware: hardware.md
      - The vault: vault.md
      - Skykeys: skykey.md
  - Commands:
      - Command line: cli.md
      - Conformance: conformance.md
      - Command reference: commands.md
  - API reference:
      - Overview: api.md  # the hook adds a page for each package
  - Background:
      - Security and limits: security.md
      - Stored formats: storage.md
      - Interop: interop.md
      - Performance: performance.md
      - Architecture: architecture.md
      - Changelog: changelog.md

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false  # the theme's fonts come from another host
  icon:
    logo: material/key-variant
  features: [content.code.copy, navigation.footer, search.highlight]
  palette:
    - media: "(prefers-color-scheme: light)"
      scheme: default
    - media: "(prefers-color-scheme: dark)"
      scheme: slate

extra_css: [site.css]

markdown_extensions:
  - attr_list
  - mkdocs-click
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_options:
              warn_missing_types: false
              returns_multiple_items: false
              returns_named_value: false
            docstring_section_style: list
            filters: ["!^_"]
            inherited_members: true
            line_length: 80
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_if_no_docstring: true
            show_root_full_path: false
            show_root_heading: true
            show_signature_annotations: true
            show_source: false
            signature_crossrefs: true
