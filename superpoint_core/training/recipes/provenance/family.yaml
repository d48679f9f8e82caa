# Trains the models of the `base`, `small` and `tiny` recipes side by side, so that they match
# each other.
version: 1
network: base
start_from: base/weights.safetensors
seed: 1
stages:
  - name: together
    kind: distil
    teacher: small/weights.safetensors
    other_detectors: {base/weights.safetensors: 2.5}
    companions:
      small/weights.safetensors: {small-838f1db41fe0: 1, small/weights.safetensors: 0.3}
      tiny/weights.safetensors: {small/weights.safetensors: 1, base/weights.safetensors: 0.7}
    steps: 1800
    batch_size: 4
    learning_rate: 0.0017
    teacher_scales: [1, 0.6]
    score_gain: 1.6
    bare_weight: 0.13
    matching_weight: 0.8
    agreement_weight: 0.8
    binary_share: 0.5
    mixed_share: 0.6
    consensus_weight: 2.5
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
