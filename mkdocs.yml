# `mkdocs build --strict` writes the manual to site/, and `mkdocs serve` shows it. Both need the extra `docs`.
site_name: cmpsmanifold
use_directory_urls: false # so that the site also opens from the disk

theme:
  name: readthedocs
  highlightjs: false # Pygments colours the code, so that no page needs the network
extra_css: [_site/style.css]
hooks: [docs/_site/hooks.py]
exclude_docs: |
  *.py
  __pycache__/

# A page that is not listed here is added to the last section.
nav:
  - index.md
  - tutorial.md
  - Guide:
      - ground-states.md
      - which-method.md
      - hamiltonians.md
      - potentials.md
      - traps.md
      - gases.md
      - observables.md
      - levels.md
      - laboratory.md
      - evolution.md
      - sweeps.md
      - command.md
      - files.md
      - plots.md
      - exact.md
      - gallery.md
  - Evidence:
      - validation.md
      - performance.md
      - paper.md
  - Reference:
      - reference.md
      - reference-exact.md
      - reference-plugins.md
      - glossary.md
      - changelog.md
  - Inside:
      - architecture.md
      - method.md
      - span.md
      - ordered.md
      - error-bars.md
      - engines.md
      - optimisers.md
      - optimiser-plugins.md

validation:
  anchors: warn
  unrecognized_links: warn

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      slugify: !!python/object/apply:pymdownx.slugs.slugify { kwds: { case: lower } } # keeps Greek letters

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            # The solvers take the fields of Settings as **arguments, and their docstrings list them.
            docstring_options: { warn_missing_types: false, warn_unknown_params: false }
            docstring_section_style: list
            filters: ["!^_"]
            heading_level: 3
            inherited_members: true
            members_order: source
            merge_init_into_class: true
            show_bases: false
            show_if_no_docstring: true
            show_root_heading: true
            show_root_full_path: false
            show_source: false
