# A small U-Net predicts maps of lambda1 and lambda2, under damage that varies between crops.
# This trains it from three seeds, and compares it with each crop's best constants:
#   python -m experiments.learn_maps --data.folder PHOTOGRAPHS
seed_everything: 0
model:
  layer:
    class_path: experiments.map_network.AOPWithMaps
  optimizer: soap
  learning_rate: 0.01
  warmup: 0.03
  cooldown: 0.7
data:
  folder: null  # scikit-image's photographs
  damage: {random: [0.05, 0.55], sigma: [0, 0.1]}
  variety: {flip: 1.0}
  crop: 40
  batch_size: 8
  epoch_size: 6000
  validation_share: 0.125
  validation_size: 64
trainer:
  max_epochs: 4
  gradient_clip_val: 1.0
  default_root_dir: runs/learn_maps
