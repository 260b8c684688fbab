site_name: mpolaron_jax
site_description: Ground states, dynamics and spectra of a quantum system on bosonic baths, with JAX
site_dir: build/site
use_directory_urls: false # so that the pages also open as files
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn
not_in_nav: /tests/
exclude_docs: |
  /site/*.py
  /outputs/*.json
  __pycache__/
watch: [README.md, notebooks, mpolaron_jax]

# The site loads nothing from another host: no web fonts, and formulas become MathML as it is built.
theme:
  name: material
  font: false
  features: [navigation.sections, navigation.footer, content.code.copy]
extra_css: [site/style.css]
hooks: [docs/site/pages.py, docs/site/maths.py]

markdown_extensions:
  - tables
  - attr_list
  - toc: { permalink: true, toc_depth: 3 }
  - pymdownx.highlight: { pygments_lang_class: true }
  - pymdownx.superfences
  - pymdownx.arithmatex: { generic: true, inline_syntax: [dollar], block_syntax: [dollar] }

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            extensions: [docs/site/docstrings.py]
            docstring_section_style: list
            docstring_options:
              # tests/test_docstrings.py checks the names, and allows several in one entry.
              warn_unknown_params: false
              warn_missing_types: false
              returns_multiple_items: false
              returns_named_value: false
            filters: ["!^_"]
            inherited_members: true
            merge_init_into_class: true
            separate_signature: true
            line_length: 80
            show_bases: false
            show_labels: false
            show_root_heading: true
            show_root_full_path: false
            show_source: false

nav:
  - Home: index.md
  - Start:
      - choosing.md
      - A tour: notebooks/tour.md
      - from-other-codes.md
      - conventions.md
      - glossary.md
      - limits.md
  - Models:
      - baths.md
      - reading.md
      - general-models.md
  - Calculations:
      - ground-states.md
      - dressing.md
      - observables.md
      - open-systems.md
      - steady-states.md
      - dynamics.md
      - spectra.md
      - derivatives.md
      - own-ansatz.md
      - exact.md
  - Many runs:
      - batches.md
      - files.md
      - command-line.md
  - Notebooks:
      - The light of a quantum dot: notebooks/quantum_dot.md
      - A qubit that rectifies heat: notebooks/heat_rectifier.md
      - Fitting a transmission curve: notebooks/fit.md
      - Moving polarons: notebooks/dynamics.md
      - Spectra from polarons: notebooks/spectra.md
      - Derivatives: notebooks/derivatives.md
      - The paper, without a bias: notebooks/paper_unbiased.md
      - The paper, with a bias: notebooks/paper_biased.md
      - Beyond the paper: notebooks/beyond.md
  - Methods and evidence:
      - method.md
      - memory.md
      - validation.md
      - Benchmarks of ground states: benchmarks.md
      - open-benchmarks.md
  - Reference: # docs/site/pages.py adds a page for each section of reference.md
      - All names: reference.md
  - Development:
      - contributing.md
      - architecture.md
