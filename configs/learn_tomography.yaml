# Learn lambda1 and L through deepinv's Tomography, from a bad start for each seed.
#   python -m experiments.learn_tomography --config configs/learn_tomography.yaml
scanner: {size: 16, views: 24, sigma: 0.02, zingers: 0.08, dead: 1}
training: [astronaut, coffee, rocket, moon, chelsea, brick]
held_out: [camera, coins, grass, gravel]
starts: [[0.02, 0.04], [3.0, 0.4], [3.0, 0.04]]  # (lambda1, outlier_fraction), one for each seed
outer_iterations: 2
inner_iterations: 20
steps: 20
learning_rate: 0.4
