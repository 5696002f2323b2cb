# Both tables in small, on packaged photographs.
#   python -m experiments.paper --config configs/paper_quick.yaml
images: [camera, astronaut]
crop: 128
output: results/paper_quick
trials: 12

tables:
  table1:
    noise: salt_pepper
    percent: [30]
    sigma: [0, 10]
    methods: [noisy, median_filter, tvl1, aop]
  table2:
    noise: random
    percent: [25]
    sigma: [0, 10]
    methods: [noisy, median_filter, tvl1, two_stage, l1_outliers, penalty_decomposition, aop]
