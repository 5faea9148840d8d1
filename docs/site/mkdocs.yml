site_name: optframe
site_description: Smooth local minimization in Python, with solvers that you assemble from plugins
docs_dir: ..
site_dir: ../../build/site
exclude_docs: |
  /site/*
  !/site/extra.css
  __pycache__/
strict: true
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn
not_in_nav: /source/

nav:
  - Home: index.md
  - Tutorials:
      - first-fit.md
      - composing-a-solver.md
      - writing-a-plugin.md
  - How-to guides:
      - minimizing.md
      - troubleshooting.md
      - checking.md
      - fitting.md
      - constraints.md
      - named-parameters.md
      - gradients.md
      - hessians.md
      - large-problems.md
      - scipy.md
      - seeing-a-run.md
      - resume.md
      - parallel.md
      - comparing.md
  - Reference:
      - methods.md
      - statuses.md
      - report.md
      - command-line.md
      - plugin-reference.md
      - journal-format.md
      - glossary.md
      - api.md
  - How it works:
      - model.md
      - paper.md
      - benchmarks.md
      - development.md

theme:
  name: material
  font: false # The default fonts would be fetched from the network.
  features: [navigation.sections, navigation.footer, content.code.copy, search.highlight]
  palette:
    - media: "(prefers-color-scheme: light)"
      scheme: default
    - media: "(prefers-color-scheme: dark)"
      scheme: slate
extra_css: [site/extra.css]

hooks: [repository.py, reference.py, formulas.py]

markdown_extensions:
  - toc: { permalink: true, toc_depth: 3 }
  - pymdownx.highlight: { pygments_lang_class: true }
  - pymdownx.superfences
  - pymdownx.arithmatex: { generic: true }

plugins:
  - search:
      separator: '[\s\-.,()=]+'
  - mkdocstrings:
      handlers:
        python:
          paths: [../.., ../../plugins]
          options:
            extensions: [docstrings.py]
            docstring_options: { warn_missing_types: false, returns_multiple_items: false }
            docstring_section_style: list
            filters: ["!^_"]
            heading_level: 3
            line_length: 88
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_labels: false
            show_overloads: false
            show_root_heading: true
            show_source: false
