# Distils `tiny` from `small`.
version: 1
network: tiny
stages:
  - name: distil
    kind: distil
    teacher: small-838f1db41fe0
    steps: 12000
    batch_size: 3
    width: 288
    height: 256
    optimiser: muon
    learning_rate: 0.007
    weight_decay: 0.02
    schedule: linear
    zoom: [0.7, 1.5]
    flips: true
    invert: true
    ranges: {crop: 1.0, scale: 1.1, rotation: 45, perspective: 0.1, stretch: 1.3}
    noise: {contrast: 0.6, brightness: 1.3, motion_blur: 1.2, defocus: 0.8, gaussian: 0.5, compression: 1}
    noise_probability: 0.25
    validate_every: 1000
