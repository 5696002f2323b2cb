seed_everything: 0
model:
  layer:
    class_path: torch_blindinpaint.layers.aop.AOP
    init_args:
      lambda1: [0.003, 0.004]
      outlier_fraction: 0.2
      kernel: [[0.0, 0.1, 0.0], [0.1, 0.6, 0.1], [0.0, 0.1, 0.0]]
      outer_iterations: 2
      inner_iterations: 3
      learn: [lambda1, outlier_fraction, kernel]
data: {damage: {random: 0.2}, crop: 16, batch_size: 2, epoch_size: 4, validation_size: 2}
trainer:
  max_epochs: 1
  callbacks: [{class_path: ModelCheckpoint, init_args: {dirpath: ., filename: fit}}]
