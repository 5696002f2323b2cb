# Learn lambda1 and L from a bad start, on 30% random-valued impulses with sigma = 10/255.
#   blindinpaint fit --config configs/learn_parameters.yaml    one run
#   python -m experiments.learn_parameters                     each start and estimator, and a grid
seed_everything: 0
model:
  layer:
    class_path: torch_blindinpaint.AOP
    init_args:
      lambda1: 0.003
      outlier_fraction: 0.10
      learn: [lambda1, outlier_fraction]
  learning_rate: 0.1
  cooldown: 0.6  # at a constant rate, the noise of small batches keeps the settings moving
data:
  folder: null  # scikit-image's photographs
  damage: {random: 0.3, sigma: 0.0392}
  crop: 64
  batch_size: 8
  epoch_size: 400
  validation_share: 0.3
trainer:
  max_epochs: 4
  default_root_dir: runs/learn_parameters
  callbacks:
    - class_path: ModelCheckpoint
      init_args: {dirpath: runs/learn_parameters, filename: last}
