# The paper's network and losses, cut to minutes on a CPU: it shows that they learn, and no more.
version: 1
network: superpoint
short_side: 128
stages:
  - {name: magicpoint, kind: shapes, steps: 300, batch_size: 4, width: 64, height: 64}
  - {name: labels, kind: label, homographies: 2, min_score: 0.005, min_labels: 1}
  - {name: superpoint, kind: joint, steps: 300, batch_size: 2, width: 64, height: 64, validate_every: 100}
