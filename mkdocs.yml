site_name: lvpca-ref
site_description: Localized sparse-variate functional PCA, with certified solvers

# The site fetches nothing, and its links name files, so site/index.html opens from the disk.
use_directory_urls: false
theme:
  name: readthedocs
  highlightjs: false
extra_css: [site.css]
exclude_docs: |
  *.py
  __pycache__/

nav:
  - Tutorial:
      - A first fit: index.md
      - Real data: real-data.md
      - A two-week course: course.md
  - How to:
      - Analysing your data: analysing.md
      - Designs: designs.md
      - Effects and slopes: effects.md
      - EEG: eeg.md
      - Uncertainty: uncertainty.md
      - Scores and outcomes: association.md
      - The oracle: oracle.md
      - Coming from R: from-r.md
  - Explanation:
      - The paper's method: method.md
      - What the default adds: default.md
      - Solvers and penalties: solvers.md
      - Validation: validation.md
      - Speed: speed.md
  - Reference:
      - File formats: formats.md
      - API: api.md
      - Architecture: architecture.md

# With --strict, each of these stops the build.
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - pymdownx.highlight:
      noclasses: true
  - pymdownx.superfences
  - tables
  - toc:
      toc_depth: 3

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [., solvers]
          options:
            docstring_style: null
            extensions: [docs/docstrings.py]
            filters: public
            heading_level: 2
            line_length: 100
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_root_heading: true
            show_source: false
