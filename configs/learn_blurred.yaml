# Learn lambda1 and L from a bad start, under a known blur and 30% random-valued impulses.
#   blindinpaint fit --config configs/learn_blurred.yaml
#   python -m experiments.learn_parameters --config configs/learn_blurred.yaml
seed_everything: 0
model:
  layer:
    class_path: torch_blindinpaint.AOP
    init_args:
      lambda1: 0.003
      outlier_fraction: 0.10
      kernel: {class_path: torch_blindinpaint.kernels.disk, init_args: {radius: 2}}
      learn: [lambda1, outlier_fraction]
  learning_rate: 0.1
  cooldown: 0.6  # at a constant rate, the noise of small batches keeps the settings moving
data:
  damage: {blur: "disk:2", random: 0.3, sigma: 0.0392}
  crop: 40
  batch_size: 8
  epoch_size: 240
  validation_share: 0.3
  validation_size: 48
trainer:
  max_epochs: 4
  default_root_dir: runs/learn_blurred
  callbacks:
    - class_path: ModelCheckpoint
      init_args: {dirpath: runs/learn_blurred, filename: last}
