# Add this to a trained layer's config to keep one large GPU and 16 cores busy; see docs/gpu.md.
# A step launches as many kernels for a small batch as for a large one. Untried on a GPU.
model:
  learning_rate: 0.002
  warmup: 0.02
data:
  batch_size: 144
  epoch_size: 288000  # about a minute, and then a checkpoint
  validation_size: 576
  workers: 15
trainer:
  accelerator: gpu
  devices: 1
  max_time: "00:00:15:00"  # days, hours, minutes and seconds; a resumed run counts on
  max_steps: -1
  max_epochs: -1
  accumulate_grad_batches: 2  # one grey batch and one in colour
  benchmark: false  # the crops vary in size
  enable_progress_bar: false  # it reads the loss, and so waits for the GPU, at every step
