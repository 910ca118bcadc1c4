# The models of the headline figures, for --seeds 3. In the folder of the paper's study it
# reuses that study's runs, and writes its own report beside the other.
title: The headline models
runs:
  pgfno: --config conf/pgfno.yaml
  pefno: --config conf/pefno.yaml
  pefno_tuned: --config conf/pefno_tuned.yaml --data.n_train 1000 --trainer.max_epochs 19
