# Makes the package's `tiny` from that of the `tiny` recipe. The `family` recipe's is less exact.
version: 1
network: tiny
start_from: tiny/weights.safetensors
stages:
  - name: follow
    kind: distil
    teacher: family_small/blur/weights.safetensors
    other_detectors: {family/weights.safetensors: 0.5}
    descriptor_teacher: family/weights.safetensors
    steps: 1900
    batch_size: 3
    learning_rate: 0.001
    score_gain: 1.6
    bare_weight: 0.13
    matching_weight: 0.7
    agreement_weight: 1.2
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
    noise: {shadow: 1, contrast: 1, brightness: 1.3, motion_blur: 1.6, defocus: 1, gaussian: 0.8, compression: 1}
    noise_probability: 0.35
    detector_weight: 8
