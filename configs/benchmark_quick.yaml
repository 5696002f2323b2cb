# Shows in a few seconds that the benchmark runs. The images are too small for useful figures.
#   python -m experiments.benchmark --config configs/benchmark_quick.yaml
sections: [headline, fast, learned, pictures, retouch, despike, peers, curves, sizes, iteration, training]
output: results/benchmark_quick
side: 32
frame_side: 96
large_side: 64
inputs: [[1, 24], [3, 20]]
training_input: [2, 16]
max_pixels: {biharmonic: 1024, deepinv: 1024}
budget: 0
