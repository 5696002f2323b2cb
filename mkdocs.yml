site_name: torch_blindinpaint
site_dir: build/site
strict: true
validation: {omitted_files: warn, unrecognized_links: warn, anchors: warn}
theme:
  name: material
  font: false
  features: [navigation.sections, toc.integrate, content.code.copy]
extra_css: [tables.css]
markdown_extensions:
  - admonition
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: {permalink: true}
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            show_bases: false
            separate_signature: true
            merge_init_into_class: true
            docstring_section_style: list
            docstring_options: {returns_multiple_items: false}
            filters: ["!^_"]
nav:
  - index.md
  - how-to-choose.md
  - A layer in a network:
      - layers.md
      - paper-to-code.md
      - operators.md
      - integrations.md
      - baselines.md
  - Batched inference:
      - gpu.md
      - deployment.md
  - Parameter learning:
      - learning.md
      - training.md
  - Arrays and files:
      - restore.md
      - retouching.md
      - film.md
      - measurements.md
      - command-line.md
      - files.md
  - examples/index.md
  - Results:
      - quality.md
      - performance.md
      - paper.md
  - Model cards:
      - BlindInpaint: model-card.md
      - Retouch: model-card-retouch.md
      - Despike: model-card-despike.md
  - Reference:
      - api/restore.md
      - api/layers.md
      - api/noise.md
      - api/blur.md
      - api/baselines.md
      - api/training.md
      - api/io.md
      - api/integrations.md
  - architecture.md
