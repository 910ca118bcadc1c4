# The picture in the README: the paper's three models on small cells, in a few minutes.
title: The paper's three models, at 32²
paper_figures: true
common: --data.grid [32,32] --data.n_val 0 --trainer.max_epochs 12 --trainer.callbacks [lightning_pefno.callbacks.RunSummary]
runs:
  pgfno: --config conf/pgfno.yaml
  pifno: --config conf/pifno.yaml
  pefno: --config conf/pefno.yaml
