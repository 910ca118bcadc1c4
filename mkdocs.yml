site_name: lightning-pefno
site_description: Stress fields in polycrystals, in equilibrium by construction
strict: true
use_directory_urls: false # so that the pages also open straight from the disk
validation: {anchors: warn, omitted_files: warn, unrecognized_links: warn}
theme:
  name: material
  font: false # the site needs no network
  features: [content.code.copy, navigation.sections, navigation.footer]
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            extensions: [griffe_sphinx] # reads the comments on fields
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            merge_init_into_class: true
            separate_signature: true
            heading_level: 3
            filters: ["!^_"]
markdown_extensions:
  - l2m4m:LaTeX2MathMLExtension # turns the equations into MathML while the site is built
  - pymdownx.highlight
  - pymdownx.superfences
  - tables
  - toc: {permalink: true}
nav:
  - Overview: index.md
  - Getting started: getting-started.md
  - Guides:
      - Training: configuration.md
      - Your own network: own-network.md
      - Your own data: your-data.md
      - How accurate is an answer?: accuracy.md
      - Plasticity: plasticity.md
      - Calibration: calibration.md
      - Plastic surrogates: plastic-surrogates.md
      - Extending: extending.md
  - Background:
      - The method: method.md
      - Results: results.md
      - Speed and memory: speed.md
      - Limits: limits.md
  - Reference:
      - File formats: formats.md
      - Python API: api.md
