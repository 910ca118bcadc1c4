# Beyond the paper's one load, one plane and isotropic grains.
title: Loads, crystals, small strain and 3D
runs:
  one_load: --config conf/pefno_tuned.yaml --data.grid [32,32]
  any_load: --config conf/pefno_loads.yaml --data.grid [32,32]
  crystals: --config conf/pefno_crystals.yaml --data.grid [32,32]
  beltrami: --config conf/beltrami.yaml --data.grid [32,32]
  three_dimensions: --config conf/pefno_3d.yaml
