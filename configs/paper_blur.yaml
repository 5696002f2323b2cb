# Deblurring under impulse noise, which the paper models but does not test.
#   python -m experiments.paper --config configs/paper_blur.yaml
images: [camera, astronaut]
crop: 192
output: results/paper_blur
trials: 20

tables:
  blur_salt_pepper:
    noise: salt_pepper
    percent: [50]
    sigma: [2]
    # The last is a curved camera shake that fades along its path.
    kernels: &kernels ["disk:3", "gaussian:1.5", configs/paper_shake.txt]
    methods: [noisy, tvl1, two_stage, aop]
  blur_random:
    noise: random
    percent: [25, 40]
    sigma: [2]
    kernels: *kernels
    methods: [noisy, tvl1, two_stage, two_stage_rold, aop]

options:
  tvl1: {outer_iterations: 20, inner_iterations: 4}
  two_stage: {iterations: 80}
  two_stage_rold: {iterations: 80}
  aop: {iterations: 80}
