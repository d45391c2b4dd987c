# `make docs` builds the manual into out/site, which opens from the disk and loads nothing from another host.
site_name: pfbattery
site_description: Simulate battery electrodes that change phase, and fit them to measurements
site_dir: out/site
strict: true

nav:
  - Home: index.md
  - Tutorials:
      - first-run.md
      - first-fit.md
      - own-model.md
      - first-job.md
      - gallery.md
  - How-to guides:
      - install.md
      - contributing.md
      - Measuring and fitting:
          - reading.md
          - cycles.md
          - fitting.md
          - fitting-curves.md
          - impedance.md
      - Simulating cells:
          - electrodes.md
          - real-cells.md
          - bpx.md
          - heat.md
      - 2D and 3D:
          - meshes.md
          - crystals.md
          - resolved.md
      - Running:
          - python.md
          - convergence.md
          - sweeps.md
          - sensitivities.md
          - cluster.md
  - Reference:
      - commands.md
      - case-file.md
      - keys.md
      - results.md
      - api.md
      - language.md
      - limits.md
      - glossary.md
  - Theory:
      - models.md
      - estimation.md
      - classical.md
      - solver.md
      - verification.md
      - benchmarks.md
      - papers.md

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false  # Its own come from Google.
  features: [navigation.tabs, navigation.sections, navigation.footer, content.code.copy]
extra_css: [site/manual.css]
extra:
  generator: false
  polyfills: [site/iframe-worker.js]

hooks: [tools/website.py]
watch: [README.md, CONTRIBUTING.md]
plugins:
  - search
  - offline
  - mkdocstrings:
      handlers:
        python:
          options:
            heading_level: 3
            members_order: __all__
            separate_signature: true
            show_bases: false
            show_if_no_docstring: true
            show_signature_annotations: true
            show_labels: false
            show_source: false
            show_root_toc_entry: false
            filters: ["!^_"]

markdown_extensions:
  - tables
  - toc: { permalink: true, toc_depth: 3 }
  - pymdownx.arithmatex: { generic: true, inline_syntax: [dollar], block_syntax: [dollar] }
  - pymdownx.highlight
  - pymdownx.superfences
