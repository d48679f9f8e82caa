# Makes the package's `small` and `base`. Each is a mean of its earlier selves, which beats them.
version: 1
network: base
seed: 7
stages:
  - {name: small_start, kind: mean, of: [small/weights.safetensors, family_small/weights.safetensors]}
  - {name: tiny_start, kind: mean, of: [tiny/weights.safetensors, family_tiny/weights.safetensors]}
  - {name: base_start, kind: mean, of: [base/weights.safetensors, family/weights.safetensors]}

  - name: together
    kind: distil
    teacher: small_start
    other_detectors: {base_start: 2.5}
    descriptor_teacher: base_start
    companions:
      small_start: {small-838f1db41fe0: 1, small_start: 0.3, base_start: 0.4}
      tiny_start: {small_start: 1, base_start: 0.5}
    steps: 800
    batch_size: 4
    learning_rate: 0.0006
    teacher_scales: [1]
    score_gain: 1.5
    bare_weight: 0.13
    matching_weight: 0.8
    agreement_weight: 1.8
    binary_share: 0.5
    mixed_share: 0.4
    consensus_weight: 1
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
    zoom_gap: 2.3
    flips: true
    invert: true
    parallax: 0.25
    ranges: {crop: 1, translation: 0.06, scale: 1.15, rotation: 38, perspective: 0.15, stretch: 1.6}
    noise: {shadow: 1, contrast: 1, brightness: 1.3, motion_blur: 3.3, defocus: 1, gaussian: 0.8, compression: 1}
    noise_probability: 0.35
    detector_weight: 8

  - {name: small_mean, kind: mean, of: [family_small/weights.safetensors, together/small, small_start]}
  - {name: base_mean, kind: mean, of: [family/weights.safetensors, together, base_start]}
