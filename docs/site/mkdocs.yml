# From the repository's root: mkdocs build --strict -f docs/site/mkdocs.yml
site_name: pysemrobust
docs_dir: ..
site_dir: ../../build/site
exclude_docs: /site/
use_directory_urls: false
theme:
  name: readthedocs
  highlightjs: false
hooks:
  - hooks.py
validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn
markdown_extensions:
  - toc:
      permalink: true
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [../..]
          options:
            docstring_style: google
            docstring_section_style: list
            docstring_options:
              warn_missing_types: false
            inherited_members: true
            filters: ["!^_"]
            merge_init_into_class: true
            show_root_heading: true
            show_source: false
