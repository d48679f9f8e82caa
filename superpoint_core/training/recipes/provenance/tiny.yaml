# Distils `tiny` from the model of the `shipped` recipe, and then from `small` and `base`.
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

  - &pairs
    name: pairs
    kind: distil
    teacher: small-838f1db41fe0
    teacher_views: 2
    two_axes: true
    score_gain: 2.5
    bare: 0.07
    steps: 5000
    batch_size: 2
    width: 288
    height: 288
    optimiser: muon
    learning_rate: 0.003
    weight_decay: 0.02
    schedule: linear
    cooldown: 0.8
    zoom: [0.75, 1.3]
    zoom_gap: 2.1
    flips: true
    invert: true
    parallax: 0.4
    ranges: {crop: 1, translation: 0.06, scale: 1.15, rotation: 38, perspective: 0.15, stretch: 1.6}
    noise: {shadow: 1, contrast: 1, brightness: 1.3, motion_blur: 1.4, defocus: 1, gaussian: 0.8, compression: 1}
    noise_probability: 0.3
    detector_weight: 8
    matching_weight: 0.7
    agreement_weight: 0.6
    validate_every: 1000

  # So that it finds the points that the other two find.
  - <<: *pairs
    name: family
    teacher: small/weights.safetensors
    other_detectors: {base/weights.safetensors: 0.4}
    teacher_scales: [1, 0.6]
    score_gain: 1.6
    bare: 0.06
    bare_weight: 0.06
    learning_rate: 0.002
    parallax: 0.25
