# Makes `small` from the model of the `shipped` recipe, which is also its teacher.
version: 1
network: small
start_from: small-838f1db41fe0
stages:
  # Points leave lines, and two views teach it to match.
  - &pairs
    name: pairs
    kind: distil
    teacher: small-838f1db41fe0
    teacher_views: 3
    two_axes: true
    score_gain: 2.5
    bare: 0.05
    steps: 3000
    batch_size: 2
    width: 288
    height: 288
    optimiser: muon
    learning_rate: 0.002
    weight_decay: 0.02
    schedule: linear
    zoom: [0.75, 1.3]
    zoom_gap: 2.1
    flips: true
    invert: true
    parallax: 0.4
    ranges: {crop: 1, translation: 0.06, scale: 1.15, rotation: 38, perspective: 0.15, stretch: 1.6}
    noise: {shadow: 1, contrast: 1, brightness: 1.3, motion_blur: 1.4, defocus: 1, gaussian: 0.8, compression: 1}
    noise_probability: 0.3
    matching_weight: 0.7
    agreement_weight: 0.6
    detector_weight: 8
    validate_every: 1000
    cooldown: 0.8

  # From the mean over turns and sizes of a better teacher.
  - &mean
    <<: *pairs
    name: mean
    teacher: pairs
    teacher_views: 4
    score_gain: 1.6
    bare: 0.06
    steps: 4000
    noise_probability: 0.35
    teacher_scales: [1, 1, 0.5]
    bare_weight: 0.12

  # The first teacher again, whose points stand blur and darkness best.
  - <<: *mean
    name: steady
    teacher: small-838f1db41fe0
    teacher_views: 3
    score_gain: 2.2
    steps: 900
    learning_rate: 0.0008
    other_detectors: {pairs: 0.5}
    descriptor_teacher: pairs
    bare_weight: 0.08
