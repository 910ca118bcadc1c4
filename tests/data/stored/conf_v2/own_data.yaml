# A PeFNO trained on your own results. Give their folder with --data.path.
# Where they are plastic results of DAMASK, the network sees their plastic constants too.
model:
  class_path: lightning_pefno.training.PeFNO
  init_args:
    backbone:
      class_path: lightning_pefno.nn.FNO
      init_args:
        features:
          class_path: lightning_pefno.nn.Constants
          init_args: {load_size: true}
data:
  class_path: lightning_pefno.data_modules.ResultFiles
  init_args:
    path: results
    batch_size: 4
trainer:
  max_epochs: 50
  callbacks:
    - class_path: lightning_pefno.callbacks.ErrorFields
    - class_path: lightning_pefno.callbacks.DivergenceMaps
    - class_path: lightning_pefno.callbacks.RunSummary
