site_name: fastvi
site_description: Fast, checked solvers for variational inequalities and complementarity problems
site_dir: build/site
use_directory_urls: false  # so that the built pages also open without a server

strict: true
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

exclude_docs: |
  *.py
  __pycache__/
  templates/
hooks: [docs/hooks.py]
watch: [fastvi]
extra_css: [style.css]

theme:
  name: material
  font: false  # the reader's own fonts, so that nothing is fetched from another host
  features: [navigation.tabs, navigation.sections, navigation.indexes, navigation.footer]
  palette:
    - media: "(prefers-color-scheme: light)"
      scheme: default
    - media: "(prefers-color-scheme: dark)"
      scheme: slate

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true
      toc_depth: 3

plugins:
  - search:
      separator: '[\s\-.,()="]+'  # so that a name is found in `fv.name(...)`
  - mkdocstrings:
      custom_templates: docs/templates
      handlers:
        python:
          paths: [.]
          options:
            allow_inspection: false  # read the sources and import nothing, so that no build is needed
            docstring_style: numpy
            docstring_section_style: list
            filters: ["!^_"]
            inherited_members: true
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            line_length: 80
            show_bases: false
            show_root_heading: true
            show_source: false

nav:
  - Home: index.md
  - Guide:
      - guide/index.md
      - Starting:
          - guide/install.md
          - guide/tutorial.md
          - guide/migrating.md
          - guide/pyomo.md
          - guide/ampl.md
      - Solving:
          - guide/problems.md
          - guide/results.md
          - guide/methods.md
          - guide/nonlinear.md
          - guide/cones.md
          - guide/diagnosing.md
          - guide/certificates.md
          - guide/limits.md
      - Applications:
          - guide/models.md
          - Nested monotonicity: guide/nested.md
          - guide/contact.md
          - guide/traffic.md
          - guide/tntp.md
          - guide/gmns.md
          - guide/studies.md
          - guide/plots.md
      - Derivatives:
          - guide/sensitivity.md
          - guide/gradients.md
      - Many solves:
          - guide/repeated.md
          - guide/sweeps.md
          - Embedding: guide/embedding.md
          - Linking: guide/linking.md
  - Reference:
      - reference/index.md
      - reference/problems.md
      - reference/sets.md
      - reference/solving.md
      - reference/results.md
      - reference/derivatives.md
      - reference/methods.md
      - reference/kernels.md
      - reference/models.md
      - reference/nested.md
      - reference/contact.md
      - reference/traffic.md
      - reference/plot.md
      - reference/pyomo.md
      - reference/c.md
      - reference/command.md
  - Papers: papers.md
  - Benchmarks: benchmarks.md
  - Internals:
      - internals/index.md
      - internals/architecture.md
      - One solve: internals/solve.md
      - internals/default.md
      - internals/meshes.md
      - internals/networks.md
      - internals/tuning.md
      - internals/stopping.md
      - internals/factorisation.md
      - internals/cones.md
      - internals/nl.md
      - internals/contact.md
      - internals/derivatives.md
      - Assumptions: internals/dependencies.md
      - internals/testing.md
      - Tracking speed: internals/tracking.md
      - internals/releasing.md
