# Makes the package's `paper`: the paper's network, taught by `base`.
version: 1
network: superpoint
seed: 1
stages:
  - &distil
    name: distil
    kind: distil
    narrow: true
    teacher: base-838f1dda4c3d
    steps: 5000
    batch_size: 6
    width: 160
    height: 160
    optimiser: muon
    learning_rate: 0.005
    weight_decay: 0.02
    schedule: linear
    cooldown: 0.3
    zoom: [0.6, 1.3]
    flips: true
    invert: true
    ranges: {crop: 1, scale: 1.1, rotation: 45, perspective: 0.1, stretch: 1.3}
    noise: {contrast: 0.6, brightness: 1.3, motion_blur: 1.2, defocus: 0.8, gaussian: 0.5, compression: 1}
    noise_probability: 0.25
    score_gain: 1.5
    detector_weight: 6
    checkpoint_every: 100
    validate_every: 500

  # Two views teach it to match, and to find its points again.
  - &pairs
    <<: *distil
    name: pairs
    freeze_norms: true
    steps: 5000
    batch_size: 2
    width: 208
    height: 208
    learning_rate: 0.002
    cooldown: 0.6
    teacher_views: 2
    zoom: [0.7, 1.3]
    zoom_gap: 1.9
    parallax: 0.2
    ranges: {crop: 1, translation: 0.05, scale: 1.15, rotation: 30, perspective: 0.15, stretch: 1.5}
    noise: {shadow: 1, contrast: 1, brightness: 1.3, motion_blur: 1.2, defocus: 0.9, gaussian: 0.6, compression: 1}
    noise_probability: 0.3
    matching_weight: 1
    agreement_weight: 1.2
    detector_weight: 8

  # It grows to the paper's width, and the new channels' norms learn their statistics.
  - <<: *pairs
    name: widen
    narrow: false
    freeze_norms: false
    steps: 200
    batch_size: 4
    width: 160
    height: 160
    learning_rate: 0.0007

  - &wide
    <<: *pairs
    name: wide
    narrow: false
    float16: true
    steps: 2000
    learning_rate: 0.001
    cooldown: 0.8
    bare: 0.04
    bare_weight: 0.08
    binary_share: 0.3

  # Views farther apart, and more weight on matching them.
  - &far
    <<: *wide
    name: far
    steps: 3000
    zoom_gap: 2.3
    ranges: {crop: 1, translation: 0.05, scale: 1.15, rotation: 38, perspective: 0.15, stretch: 1.7}
    matching_weight: 1.6
    agreement_weight: 2

  - <<: *far
    name: further
    steps: 5000

  # For other people's code, which samples descriptors off their points and thresholds single pixels.
  - <<: *far
    name: tolerant
    steps: 6500
    learning_rate: 0.0008
    score_gain: 2.2
    sampling_offset: 3.5
