# Restoring layers in front of a frozen ResNet-18; see docs/learning.md.
#   python -m experiments.resnet --config configs/resnet.yaml --folder PHOTOGRAPHS --labels FILE.csv
model: resnet18.a1_in1k
fractions: [0.1, 0.5]
draws: 2
held_out: 0.125
seed: 0
aop_steps: 60
