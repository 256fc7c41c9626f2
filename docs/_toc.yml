root: index
subtrees:
  - entries:
      - file: getting-started
      - file: gallery
      - file: proofs
  - caption: Guides
    entries:
      - file: guides/photographs
      - file: guides/microscopy
      - file: guides/video
      - file: guides/tables
      - file: guides/own-problem
      - file: guides/cvxpy
  - caption: Reference
    entries:
      - file: commands
      - file: api
      - file: running
      - file: restoring
      - file: microscopy
      - file: files
      - file: separating
      - file: completing
      - file: fitting
      - file: tables
      - file: python
      - file: methods
      - file: functions
      - file: clusters
  - caption: Background
    entries:
      - file: performance
      - file: quality
      - file: experiments
      - file: architecture
