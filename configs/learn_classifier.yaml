# The layer in front of a torchvision classifier, trained through the cross-entropy alone.
#   python -m experiments.learn_classifier
seed_everything: 0
model:
  front:
    class_path: torch_blindinpaint.AOP
    init_args:
      lambda1: 0.1
      outlier_fraction: 0.3
      noise: salt_pepper
      learn: [lambda1, outlier_fraction]
  front_rate: 0.1
  classifier_rate: 0.01
data:
  size: 24
  kind: salt_pepper
  fraction: 0.7
  sigma: 0.0392
  batch_size: 32
  held_out: 500
trainer:
  max_epochs: 6
