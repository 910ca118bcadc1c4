# The paper's study: the same data and the same budget for every model.
title: The paper's study
paper_figures: true
runs:
  pgfno: --config conf/pgfno.yaml
  pifno_c0.01: --config conf/pifno.yaml --model.c 0.01
  pifno_c0.1: --config conf/pifno.yaml --model.c 0.1
  pefno: --config conf/pefno.yaml
  pefno_tuned: --config conf/pefno_tuned.yaml --data.n_train 1000 --trainer.max_epochs 19
