"""Time, PSNR and memory against the peers: `python -m experiments.benchmark`."""
