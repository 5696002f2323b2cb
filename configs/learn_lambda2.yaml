# Algorithm 1: learn lambda1 and lambda2 from a bad start, on 30% random-valued impulses.
#   blindinpaint fit --config configs/learn_lambda2.yaml
#   python -m experiments.learn_parameters --config configs/learn_lambda2.yaml
seed_everything: 0
model:
  layer:
    class_path: torch_blindinpaint.PenalizedAOP
    init_args:
      lambda1: 0.003
      lambda2: 0.05
      learn: [lambda1, lambda2]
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
  default_root_dir: runs/learn_lambda2
  callbacks:
    - class_path: ModelCheckpoint
      init_args: {dirpath: runs/learn_lambda2, filename: last}
