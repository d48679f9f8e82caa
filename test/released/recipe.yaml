version: 1
network: magicpoint_s
stages:
  - {name: shapes, kind: shapes, steps: 2, batch_size: 2, width: 32, height: 32}
  - {name: labels, kind: label, homographies: 2, min_score: 0, min_labels: 0}
