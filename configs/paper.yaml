# Tables 1 and 2 of the paper. docs/paper.md says where to get the images.
#   python -m experiments.paper --config configs/paper.yaml --folder FOLDER
images: [lena, house, cameraman, boat]
output: results/paper
published: configs/paper_values.csv
seed: 0
trials: 24

tables:
  table1:
    noise: salt_pepper
    percent: [30, 50, 70]
    sigma: [0, 5, 10, 15]
    methods: [noisy, median_filter, tvl1, aop]
  table2:
    noise: random
    percent: [25, 40]
    sigma: [0, 10, 25]
    methods:
      [noisy, median_filter, tvl1, two_stage, two_stage_rold, l1_outliers, penalty_decomposition,
       aop, aop_scheduled]

# Each baseline gets 160 split Bregman iterations, in as many rounds as suit it. AOP needs fewer.
options:
  tvl1: {outer_iterations: 20, inner_iterations: 8}
  two_stage: {iterations: 160}
  two_stage_rold: {iterations: 160}
  l1_outliers: {outer_iterations: 20, inner_iterations: 8}
  penalty_decomposition: {outer_iterations: 40, inner_iterations: 4}
  aop: {iterations: 96}
  aop_scheduled: {outer_iterations: 6, inner_iterations: 16}
