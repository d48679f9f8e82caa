# The paper's small detector, on Synthetic Shapes alone. It needs no photos.
version: 1
network: magicpoint_s
stages:
  - name: magicpoint
    kind: shapes
    steps: 4000
    batch_size: 16
    width: 128
    height: 96
    optimiser: muon
    learning_rate: 0.015
    weight_decay: 0.02
    schedule: linear
    cooldown: 0.7
    soft_labels: true
    noise_probability: 0.7
