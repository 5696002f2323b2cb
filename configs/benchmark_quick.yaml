# Shows in a few seconds that the benchmark runs. The images are too small for useful figures.
#   python -m experiments.benchmark --config configs/benchmark_quick.yaml
sections: [headline, curves, sizes, estimates, blur, retouch, film, despike, training, maps]
output: results/benchmark_quick
side: 32
frame_side: 96
inputs: [[1, 24], [3, 20]]
training_input: [2, 16]
budget: 0
