# The paper's claims, for --seeds 3. Every model has the same data, the same 750 steps and the same
# search on validation cells. The test cells (data.seed 1) are scored only after that choice.
title: The fair study, at 32² and 750 steps
paper_figures: true
common: >-
  --data.grid [32,32] --data.seed 1 --data.n_train 1000 --trainer.max_epochs 6
  --trainer.callbacks [lightning_pefno.callbacks.RunSummary]
runs:
  pgfno: --config conf/pgfno.yaml
  pifno: --config conf/pifno.yaml
  pifno_c0.01: --config conf/pifno.yaml
  pifno_c0.1: --config conf/pifno.yaml
  pefno: --config conf/pefno.yaml --model.head Curl
  pgfno_tuned: --config conf/pgfno_tuned.yaml
  pefno_tuned: --config conf/pefno_tuned.yaml
  unet: --config conf/unet.yaml
  peunet: --config conf/peunet.yaml
  pgfno_scarce: --config conf/pgfno.yaml --data.n_train 120 --trainer.max_epochs 50 --data.n_val 0
  pifno_scarce: --config conf/pifno.yaml --data.n_train 120 --trainer.max_epochs 50 --data.n_val 0
  pefno_scarce: --config conf/pefno.yaml --data.n_train 120 --trainer.max_epochs 50 --data.n_val 0 --model.head Curl
search:
  pgfno: &rate {model.learning_rate: &rates [0.006, 0.012, 0.024]}
  pifno: {model.learning_rate: *rates, model.c: [0.01, 0.1, 1]}
  pifno_c0.01: {model.learning_rate: *rates, model.c: [0.01]}
  pifno_c0.1: {model.learning_rate: *rates, model.c: [0.1]}
  pefno: {model.learning_rate: *rates, model.head.length: [0.015625, 0.0625, 0.25]}
  pgfno_tuned: *rate
  pefno_tuned: *rate
  unet: &low {model.learning_rate: [0.0015, 0.003, 0.006]} # a U-Net needs lower rates
  peunet: *low
  pgfno_scarce: pgfno
  pifno_scarce: pifno
  pefno_scarce: pefno
