# The models of the headline figures, for --seeds 3. It can share a folder with the paper's study.
title: The headline models
runs:
  pgfno: --config conf/pgfno.yaml
  pefno: --config conf/pefno.yaml
  pefno_tuned: --config conf/pefno_tuned.yaml
