# Plastic surrogates beside the solver at equal time. The corrected coarse solves are the two
# configs as they are. The plain networks get the same cells, and about as much training time.
title: Plastic surrogates, and the solver at equal time
runs:
  viscoplastic_corrected: --config conf/viscoplastic.yaml
  viscoplastic_fno: >-
    --config conf/viscoplastic.yaml --model.backbone FNO --model.head Direct
    --model.backbone.features Constants --model.backbone.hidden_channels 16
    --trainer.max_epochs 12 --trainer.check_val_every_n_epoch 12 --data.n_calibration 0
    --trainer.callbacks [lightning_pefno.callbacks.RunSummary]
  viscoplastic_pefno: >-
    --config conf/viscoplastic.yaml --model.backbone FNO --model.head Projection
    --model.backbone.features Constants --model.backbone.hidden_channels 16
    --trainer.max_epochs 12 --trainer.check_val_every_n_epoch 12 --data.n_calibration 0
    --trainer.callbacks [lightning_pefno.callbacks.RunSummary]
  viscoplastic_unet: >-
    --config conf/viscoplastic.yaml --model.backbone UNet --model.head Direct
    --model.learning_rate 0.002
    --model.backbone.features Constants --model.backbone.hidden_channels 16
    --trainer.max_epochs 12 --trainer.check_val_every_n_epoch 12 --data.n_calibration 0
    --trainer.callbacks [lightning_pefno.callbacks.RunSummary]
  viscoplastic_peunet: >-
    --config conf/viscoplastic.yaml --model.backbone UNet --model.head Projection
    --model.learning_rate 0.002
    --model.backbone.features Constants --model.backbone.hidden_channels 16
    --trainer.max_epochs 12 --trainer.check_val_every_n_epoch 12 --data.n_calibration 0
    --trainer.callbacks [lightning_pefno.callbacks.RunSummary]
  crystal_plasticity_corrected: --config conf/crystal_plasticity.yaml
  crystal_plasticity_fno: >-
    --config conf/crystal_plasticity.yaml --model.backbone FNO --model.head Direct
    --model.backbone.features Constants --model.backbone.hidden_channels 16
    --trainer.max_epochs 25 --trainer.check_val_every_n_epoch 25 --data.n_calibration 0
    --trainer.callbacks [lightning_pefno.callbacks.RunSummary]
  crystal_plasticity_pefno: >-
    --config conf/crystal_plasticity.yaml --model.backbone FNO --model.head Projection
    --model.backbone.features Constants --model.backbone.hidden_channels 16
    --trainer.max_epochs 25 --trainer.check_val_every_n_epoch 25 --data.n_calibration 0
    --trainer.callbacks [lightning_pefno.callbacks.RunSummary]
  crystal_plasticity_unet: >-
    --config conf/crystal_plasticity.yaml --model.backbone UNet --model.head Direct
    --model.learning_rate 0.002
    --model.backbone.features Constants --model.backbone.hidden_channels 16
    --trainer.max_epochs 25 --trainer.check_val_every_n_epoch 25 --data.n_calibration 0
    --trainer.callbacks [lightning_pefno.callbacks.RunSummary]
  crystal_plasticity_peunet: >-
    --config conf/crystal_plasticity.yaml --model.backbone UNet --model.head Projection
    --model.learning_rate 0.002
    --model.backbone.features Constants --model.backbone.hidden_channels 16
    --trainer.max_epochs 25 --trainer.check_val_every_n_epoch 25 --data.n_calibration 0
    --trainer.callbacks [lightning_pefno.callbacks.RunSummary]
