# `scripts/manual` builds this into site/. The pages are written to be read as plain files too.
site_name: dmri
site_description: Dynamic MRI reconstruction in Python
use_directory_urls: false
strict: true
theme:
  name: readthedocs
  highlightjs: false
docs_dir: ../docs
site_dir: ../site
extra_css: [tables.css]
hooks: [manual_hooks.py]
validation:
  anchors: warn
  omitted_files: warn
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            force_inspection: true  # signatures and docstrings take their options from the declarations at import
            show_root_heading: true
            heading_level: 3
            inherited_members: true
            show_if_no_docstring: true
            show_source: false
            show_bases: false
            docstring_section_style: list
            docstring_options: { warnings: false }
