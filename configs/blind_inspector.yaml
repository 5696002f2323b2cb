# The recipe of the inspector's weights, for experiments/fit_inspector.py; see docs/model-card.md.
batches: 270  # of 48 crops of 64×64; every third is in colour, and every fifth goes to fast=True
steps: 2800
variety: {flip: 1, zoom: 0.2, tone: 0.25, graphics: 0.12, lookalikes: 0.07, colours: 0.25, busy: 0.3, spotty: 0.4, crisp: 0.15, pristine: 0.5, plots: 0.09, screens: 0.1, patterns: 0.07, figures: 0.05, skies: 0.05}
validation_share: 0.125  # the photographs that blind_inpaint.yaml holds out
damage:
  # Impulses, with and without Gaussian noise
  - {weight: 9, random: [0, 0.65], whole_pixels: 0.4, uneven: 0.15, eight_bit: 0.9, holes: 0.04}
  - {weight: 5, random: [0, 0.2], whole_pixels: 0.3, eight_bit: 0.9}
  - {weight: 4, random: [0.2, 0.7], whole_pixels: 0.6, uneven: 1.0, eight_bit: 0.9}
  - {weight: 6, random: [0, 0.6], sigma: [0, 0.125], whole_pixels: 0.3, uneven: 0.1, eight_bit: 0.8, holes: 0.04}
  - {weight: 22, random: [0, 0.45], sigma: [0.01, 0.065], whole_pixels: 0.2, eight_bit: 0.9}
  - {weight: 9, salt_pepper: [0, 0.7], whole_pixels: 0.3, uneven: 0.2, eight_bit: 0.9, holes: 0.04}
  - {weight: 7, salt_pepper: [0.45, 0.95], whole_pixels: 0.2, eight_bit: 0.9}
  - {weight: 7, salt_pepper: [0.8, 0.96], whole_pixels: 0.2, eight_bit: 0.9}
  - {weight: 5, salt_pepper: [0, 0.9], sigma: [0, 0.125], whole_pixels: 0.3, uneven: 0.1, eight_bit: 0.8, holes: 0.04}
  - {weight: 18, salt_pepper: [0, 0.75], sigma: [0.01, 0.065], whole_pixels: 0.2, eight_bit: 0.9}
  - {weight: 1, random: [0, 0.35], salt_pepper: [0, 0.35], whole_pixels: 0.3, eight_bit: 0.9}
  - {weight: 1, random: [0, 0.35], salt_pepper: [0, 0.35], sigma: [0, 0.1], eight_bit: 0.8}
  - {weight: 1, random: [0, 0.01], salt_pepper: [0, 0.02], whole_pixels: 0.5, eight_bit: 0.9}
  - {weight: 1, bright: [0, 0.3], whole_pixels: 0.5, eight_bit: 0.9}
  - {weight: 0.5, dark: [0, 0.3], whole_pixels: 0.5, eight_bit: 0.9}
  - {weight: 1, bright: [0, 0.1], dark: [0, 0.03], shot: [0, 0.1], whole_pixels: 0.3, eight_bit: 0.9}
  - {weight: 2, near_extremes: [0, 0.6], whole_pixels: 0.3, uneven: 0.1, eight_bit: 0.9}
  - {weight: 1, near_extremes: [0, 0.5], sigma: [0, 0.08], whole_pixels: 0.3, eight_bit: 0.9}
  - {weight: 3, bit_errors: [0, 0.4], whole_pixels: 0.1, eight_bit: 1.0}
  # Lone specks
  - {weight: 7, salt_pepper: [0, 0.0006], whole_pixels: 0.8, eight_bit: 0.9}
  - {weight: 4, random: [0, 0.0008], whole_pixels: 0.6, eight_bit: 0.9}
  - {weight: 2, salt_pepper: [0, 0.0005], bright: [0, 0.0005], sigma: [0, 0.06], whole_pixels: 0.6, eight_bit: 0.9}
  - {weight: 1, blobs: [0, 0.002], eight_bit: 0.9}
  # Other noise, and impulses that were smeared out
  - {weight: 3, random: [0, 0.3], shot: [0.02, 0.2], whole_pixels: 0.2, eight_bit: 0.9}
  - {weight: 1, salt_pepper: [0, 0.2], heavy_tailed: [0.01, 0.1], eight_bit: 0.9}
  - {weight: 0.5, heavy_tailed: [0.025, 0.1], eight_bit: 0.9}
  - {weight: 1.5, sigma: [0.015, 0.125], eight_bit: 0.8, holes: 0.1}
  - {weight: 0.7, shot: [0.02, 0.25], eight_bit: 0.9}
  - {weight: 3.5, salt_pepper: [0, 0.25], jpeg: [55, 98], whole_pixels: 0.75, eight_bit: 1.0}
  - {weight: 1, random: [0, 0.3], sigma: [0, 0.02], jpeg: [55, 98], whole_pixels: 0.6, eight_bit: 1.0}
  - {weight: 1, salt_pepper: [0, 0.2], enlarged: [1.1, 2.6], whole_pixels: 0.6, eight_bit: 0.9}
  - {weight: 0.7, random: [0, 0.25], enlarged: [1.1, 2.6], whole_pixels: 0.5, eight_bit: 0.9}
  # Defects with a shape
  - {weight: 8, blobs: [0.003, 0.18], per_channel: 0.12, uneven: 0.05, eight_bit: 0.9}
  - {weight: 2.5, dropouts: [0.005, 0.14], per_channel: 0.1, eight_bit: 0.9}
  - {weight: 3, dead_lines: [0.015, 0.08], per_channel: 0.15, eight_bit: 0.9}
  - {weight: 1, noisy_lines: [0.015, 0.1], per_channel: 0.15, eight_bit: 0.9}
  - {weight: 5, scratches: [0.015, 0.08], per_channel: 0.05, eight_bit: 0.9}
  - {weight: 1, hairs: [0.01, 0.05], eight_bit: 0.9}
  - {weight: 0.7, dust: [0.005, 0.06], eight_bit: 0.9}
  # Mixtures
  - {weight: 1, dust: [0, 0.03], hairs: [0, 0.02], scratches: [0, 0.03], sigma: [0, 0.04], eight_bit: 0.9}
  - {weight: 1, blobs: [0, 0.1], random: [0, 0.2], sigma: [0, 0.06], whole_pixels: 0.5, per_channel: 0.2, eight_bit: 0.9}
  - {weight: 1, dead_lines: [0, 0.05], dropouts: [0, 0.05], salt_pepper: [0, 0.2], sigma: [0, 0.06], whole_pixels: 0.5, eight_bit: 0.9}
  - {weight: 1, dead_lines: [0, 0.03], blobs: [0, 0.04], scratches: [0, 0.03], random: [0, 0.15], whole_pixels: 0.5, eight_bit: 0.9}
  - {weight: 0.6, blobs: [0, 0.04], scratches: [0, 0.03], dropouts: [0, 0.03], jpeg: [70, 98], eight_bit: 1.0}
  # Many known bad pixels
  - {weight: 1, missing: [0.1, 0.85], sigma: [0.01, 0.1], eight_bit: 0.8}
  - {weight: 0.5, missing: [0.1, 0.85], random: [0, 0.15], eight_bit: 0.9}
  # No damage
  - {weight: 2, eight_bit: 0.9, holes: 0.12}
  # Sparse impulses, which matter most here
  - {weight: 55, salt_pepper: [0, 0.0012], whole_pixels: 0.85, eight_bit: 0.9}
  - {weight: 20, random: [0, 0.0015], whole_pixels: 0.6, eight_bit: 0.9}
  - {weight: 15, random: [0, 0.03], whole_pixels: 0.5, eight_bit: 0.9}
  - {weight: 10, salt_pepper: [0, 0.02], sigma: [0, 0.08], whole_pixels: 0.5, eight_bit: 0.9}
  # Noise alone, and enlarged pictures
  - {weight: 8, sigma: [0, 0.15], eight_bit: 0.9}
  - {weight: 3, shot: [0.1, 0.45], eight_bit: 0.9}
  - {weight: 10, enlarged: [1.5, 3], eight_bit: 0.9}
