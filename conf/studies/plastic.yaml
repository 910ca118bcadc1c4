# Plastic surrogates on the standard problems, beside the solver at equal time. A name that ends
# in _N_cells marks the same model with fewer training cells.
title: Plastic surrogates, and the solver at equal time
common: --data.grid [32,32] --data.n_val 32
runs:
  viscoplastic_local: --config conf/local_viscoplastic.yaml
  viscoplastic_local_24_cells: >-
    --config conf/local_viscoplastic.yaml --data.n_train 24 --data.repeats 260
  viscoplastic_corrected: >-
    --config conf/viscoplastic.yaml --trainer.max_epochs 20 --trainer.check_val_every_n_epoch 20
    --data.n_calibration 0
  viscoplastic_fno: >-
    --config conf/viscoplastic.yaml --model.backbone FNO --model.head Direct
    --model.backbone.features Constants --model.backbone.hidden_channels 16
    --trainer.max_epochs 1 --data.repeats 12 --data.n_calibration 0
  viscoplastic_fno_24_cells: >-
    --config conf/viscoplastic.yaml --model.backbone FNO --model.head Direct
    --model.backbone.features Constants --model.backbone.hidden_channels 16
    --trainer.max_epochs 1 --data.n_train 24 --data.repeats 100 --data.n_calibration 0
  crystals_local: --config conf/local_crystals.yaml
  crystals_corrected: >-
    --config conf/crystal_plasticity.yaml --trainer.check_val_every_n_epoch 40
    --data.n_calibration 0
  crystals_fno: >-
    --config conf/crystal_plasticity.yaml --model.backbone FNO --model.head Direct
    --model.backbone.features Constants --model.backbone.hidden_channels 16
    --trainer.max_epochs 1 --data.repeats 25 --data.n_calibration 0
  paths_local: --config conf/local_paths.yaml
