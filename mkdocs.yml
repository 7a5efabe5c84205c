site_name: jaxlevy
site_description: Lévy processes in JAX

# The site loads nothing from another host.
theme:
  name: material
  font: false
  icon:
    logo: material/chart-bell-curve
  features: [navigation.tabs, navigation.footer, content.code.copy]
  palette:
    - media: "(prefers-color-scheme: light)"
      scheme: default
    - media: "(prefers-color-scheme: dark)"
      scheme: slate
extra_css: [docs/tools/style.css]

# Gives each page its path in the repository, so the paths below start there.
hooks: [docs/tools/hooks.py]
exclude_docs: |
  *.py
  __pycache__/
watch: [README.md, notebooks, jaxlevy]

nav:
  - Home: README.md
  - Tutorials:
      - docs/tutorials/research-code.md
      - docs/tutorials/gpu-benchmarks.md
      - docs/tutorials/calibration-by-gradient.md
  - Guide:
      - docs/guide/models.md
      - docs/guide/choosing-a-method.md
      - docs/guide/laws.md
      - docs/guide/draws.md
      - docs/guide/ruin.md
      - docs/guide/several-dimensions.md
      - docs/guide/varying-triplets.md
      - docs/guide/surface-models.md
      - docs/guide/accuracy.md
      - docs/guide/your-program.md
      - docs/guide/devices.md
      - docs/guide/benchmarks.md
      - docs/glossary.md
  - Chains:
      - docs/chains/schemes.md
      - docs/chains/killed-chains.md
      - docs/chains/refinement.md
      - docs/chains/sampling.md
      - docs/chains/convergence.md
      - docs/chains/paper.md
  - Markets:
      - docs/markets/pricing.md
      - docs/markets/averages.md
      - docs/markets/curves.md
      - Tolerances: docs/markets/tolerances.md
      - docs/markets/calibration.md
      - docs/markets/files.md
      - docs/markets/command-line.md
  - Notebooks:
      - Overview: notebooks/README.md
      - notebooks/1-the-paper.ipynb
      - notebooks/2-matched-against-paper.ipynb
      - notebooks/3-your-own-measure.ipynb
      - notebooks/4-two-dimensions.ipynb
      - notebooks/5-barriers-and-americans.ipynb
      - notebooks/6-calibration.ipynb
      - notebooks/7-benchmarking-on-a-gpu.ipynb
      - notebooks/8-varying-triplets.ipynb
      - notebooks/9-ruin.ipynb
  - Extending:
      - docs/adding-a-model.md
      - docs/adding-a-contract.md
      - docs/architecture.md
  - Reference:
      - Overview: docs/reference/index.md
      - docs/reference/processes.md
      - docs/reference/laws.md
      - docs/reference/chains.md
      - docs/reference/pricing.md
      - docs/reference/calibration.md
      - docs/reference/utilities.md
      - docs/reference/extend.md

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - tables
  - toc:
      permalink: true
      toc_depth: 3
  - pymdownx.highlight
  - pymdownx.superfences
  - pymdownx.arithmatex:
      generic: true
      inline_syntax: [dollar]
      block_syntax: [dollar]

plugins:
  - search:
      # Splitting at dots lets "price" find jaxlevy.price.
      separator: '[\s\-,:!=\[\]()"`/]+|\.(?!\d)'
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            extensions: [docs/tools/docstrings.py]
            heading_level: 3
            show_root_heading: true
            show_symbol_type_heading: true
            show_source: false
            show_bases: false
            show_labels: false
            show_overloads: false
            show_if_no_docstring: true
            separate_signature: true
            merge_init_into_class: true
            docstring_section_style: list
            docstring_options:
              warn_unknown_params: false
              warn_missing_types: false
            # A class shows only the members that its page lists.
            members: false
            inherited_members: false
            members_order: source
            group_by_category: false
