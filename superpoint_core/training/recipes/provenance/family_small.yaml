# Trains the `family` recipe's `small` on, to stand blur.
version: 1
network: small
start_from: family/together/small.safetensors
stages:
  # The first teacher's points stand blur best.
  - &steady
    name: steady
    kind: distil
    teacher: small-838f1db41fe0
    other_detectors: {family/together/small.safetensors: 0.5}
    descriptor_teacher: family/together/small.safetensors
    steps: 1500
    batch_size: 2
    learning_rate: 0.0008
    teacher_scales: [1, 0.6]
    score_gain: 2
    bare_weight: 0.1
    matching_weight: 0.8
    agreement_weight: 0.8
    binary_share: 0.5
    teacher_views: 2
    two_axes: true
    bare: 0.06
    width: 288
    height: 288
    optimiser: muon
    weight_decay: 0.02
    schedule: linear
    cooldown: 0.8
    zoom: [0.75, 1.3]
    zoom_gap: 2.1
    flips: true
    invert: true
    parallax: 0.25
    ranges: {crop: 1, translation: 0.06, scale: 1.15, rotation: 38, perspective: 0.15, stretch: 1.6}
    noise: {shadow: 1, contrast: 1, brightness: 1.3, motion_blur: 3.3, defocus: 1, gaussian: 0.8, compression: 1}
    noise_probability: 0.35
    detector_weight: 8

  # Under blur it is the points that get lost, more than their descriptors: hence the agreement.
  - &blur
    <<: *steady
    name: blur
    descriptor_teacher: family/weights.safetensors
    steps: 1000
    teacher_scales: [1]
    score_gain: 2.4
    agreement_weight: 2.2
    binary_share: 0

  # So that it finds the points that `base` finds.
  - <<: *blur
    name: near_base
    other_detectors: {family/weights.safetensors: 0.5}
    steps: 2400
    batch_size: 3
    learning_rate: 0.001
    bare_weight: 0.13
    agreement_weight: 2.4
