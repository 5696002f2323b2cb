# Learn lambda1 and L from damaged images alone.
#   blindinpaint fit --config configs/learn_self_supervised.yaml --data.folder YOUR/IMAGES
#   python -m experiments.learn_self_supervised    against the supervised loss
seed_everything: 0
model:
  layer:
    class_path: torch_blindinpaint.AOP
    init_args:
      lambda1: 0.02
      outlier_fraction: 0.25
      noise: random  # or salt_pepper, bright, dark
      learn: [lambda1, outlier_fraction]
  loss: HiddenPixelLoss
  learning_rate: 0.1
  cooldown: 0.5
data:
  damage: []  # the images are damaged already
  crop: 64
  batch_size: 8
  epoch_size: 400
trainer:
  max_epochs: 3
  default_root_dir: runs/learn_self_supervised
  callbacks:
    - class_path: ModelCheckpoint
      init_args: {dirpath: runs/learn_self_supervised, filename: last}
