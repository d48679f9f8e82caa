# The paper's network, taught by `base`. Each stage takes about an hour on one core.
version: 1
network: superpoint
seed: 1
stages:
  - &distil
    name: distil_1
    kind: distil
    teacher: base-838f1dda4c3d
    teacher_scales: [1]
    steps: 3000
    batch_size: 4
    width: 160
    height: 160
    optimiser: muon
    learning_rate: 0.004
    weight_decay: 0.02
    schedule: linear
    cooldown: 0.4
    zoom: [0.6, 1.3]
    flips: true
    invert: true
    ranges: {crop: 1, scale: 1.1, rotation: 45, perspective: 0.1, stretch: 1.3}
    noise: {contrast: 0.6, brightness: 1.3, motion_blur: 1.2, defocus: 0.8, gaussian: 0.5, compression: 1}
    noise_probability: 0.25
    detector_weight: 4
    checkpoint_every: 100
    validate_every: 500

  - {<<: *distil, name: distil_2, learning_rate: 0.003, cooldown: 0.6}
