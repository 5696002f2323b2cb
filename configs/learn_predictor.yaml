# A small network predicts lambda1 and L for each image, under noise that varies between images.
#   python -m experiments.learn_predictor
seed_everything: 0
model:
  layer:
    class_path: experiments.learn_predictor.PredictedAOP
    init_args: {width: 32}
  learning_rate: 0.01
  warmup: 0.05
  cooldown: 0.5
data:
  damage: {random: [0.05, 0.55], sigma: [0, 0.1]}
  variety: {flip: 1.0, tone: 0.5}
  crop: 48
  batch_size: 16
  epoch_size: 1600
  validation_share: 0.3
  validation_size: 96
trainer:
  max_epochs: 3
  gradient_clip_val: 1.0
  default_root_dir: runs/learn_predictor
