# The paper's network and losses, cut to minutes on a CPU: it shows that they learn, and no more.
version: 1
network: superpoint
short_side: 96
stages:
  - &short
    name: magicpoint
    kind: shapes
    steps: 400
    batch_size: 8
    width: 48
    height: 48
    optimiser: muon
    learning_rate: 0.01
    schedule: linear
    noise_probability: 0.2
  - {name: labels, kind: label, homographies: 2, min_score: 0.02}
  - <<: *short
    name: superpoint
    kind: joint
    steps: 300
    batch_size: 2
    width: 64
    height: 64
    learning_rate: 0.003
    # Every cell of so small a crop sees the padding, so with slight shifts the descriptor could
    # learn where a cell is instead of what it shows.
    ranges: {translation: 0.6, scale: 1.2, rotation: 25, perspective: 0.15}
    # The paper's 250 balances positives among 1200 cells; these images have 64.
    loss: {positive_weight: 3}
