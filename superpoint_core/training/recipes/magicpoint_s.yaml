# The paper's small detector, on Synthetic Shapes alone. It needs no photos.
version: 1
network: magicpoint_s
stages:
  - name: magicpoint
    kind: shapes
    steps: 7000
    batch_size: 16
    width: 128
    height: 96
    learning_rate: 0.008
    schedule: linear
    soft_labels: true
    noise_probability: 0.7
