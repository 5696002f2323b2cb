# Add this to blind_inpaint.yaml to train the packaged weights further, on one GPU and four cores.
# It is the last run behind those weights; see docs/model-card.md.
model:
  layer:
    class_path: torch_blindinpaint.BlindInpaint
    init_args: {pretrained: true}
  learning_rate: 0.001
  warmup: 0.04
data:
  crop: 96
  batch_size: 96
  epoch_size: 96000  # a checkpoint after every thousand steps
  workers: 4
trainer:
  accelerator: gpu
  devices: 1
  max_time: "00:00:09:00"
  max_steps: -1
  accumulate_grad_batches: 1  # grey and colour take turns
  limit_val_batches: 0
  benchmark: false  # the crops vary in size
  enable_progress_bar: false  # it reads the loss, and so waits for the GPU, at every step
