# Grows `base` from the model of the `shipped` recipe. Its first three stages make a detector of
# corners and blobs, which the later ones mix with `small`'s. One of their teachers comes from:
#   superpoint train --config small --stage pairs --images photos --out small
version: 1
network: base
start_from: small-838f1db41fe0
stages:
  - name: labels
    kind: label
    detectors: {corners: 0.7, blobs: 0.9}
    homographies: 6
    ranges: {crop: 1, scale: 1.3, rotation: 120, perspective: 0.15, stretch: 1.3}
    min_score: 0.04
    nms_radius: 3
    pixels_per_label: 220

  - name: joint
    kind: joint
    steps: 3600
    batch_size: 6
    width: 224
    height: 224
    optimiser: muon
    learning_rate: 0.0025
    weight_decay: 0.04
    schedule: linear
    cooldown: 0.85
    soft_labels: true
    checkpoint_every: 100
    validate_every: 600
    ranges: {crop: 1.0, translation: 0.08, scale: 1.15, rotation: 38, perspective: 0.15, stretch: 1.7}
    warp_both: true
    zoom: [0.9, 1.2]
    zoom_gap: 2.1
    label_zoom: 1.3
    thin_labels: true
    weigh_photos: true
    flips: true
    invert: true
    occlusion: 0.2
    noise: {shadow: 1, contrast: 1, brightness: 1.3, motion_blur: 1.4, defocus: 1, gaussian: 0.5, compression: 1}
    noise_probability: 0.35
    binary_steps: 2000
    loss: {descriptor: sparse, descriptor_weight: 1.5, temperature: 0.08, points_per_pair: 260, matchability: 0.3, agreement_weight: 2}

  # The detector stays. The descriptors go back to `small`'s space, as its mean over three sizes.
  - name: distil
    kind: distil
    teacher: joint
    descriptor_teacher: small-838f1db41fe0
    teacher_scales: [1, 0.6, 0.35]
    steps: 3000
    batch_size: 3
    width: 288
    height: 256
    optimiser: muon
    learning_rate: 0.002
    weight_decay: 0.02
    schedule: linear
    zoom: [0.7, 1.5]
    flips: true
    invert: true
    ranges: {crop: 1.0, scale: 1.1, rotation: 45, perspective: 0.1, stretch: 1.3}
    noise: {contrast: 0.6, brightness: 1.3, motion_blur: 1.2, defocus: 0.8, gaussian: 0.5, compression: 1}
    noise_probability: 0.25
    validate_every: 1000

  # Points leave lines, and two views teach it to match.
  - &pairs
    name: pairs
    kind: distil
    teacher: small-838f1db41fe0
    teacher_views: 4
    two_axes: true
    score_gain: 2.5
    bare: 0.05
    steps: 2000
    batch_size: 3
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
    matching_weight: 1.0
    agreement_weight: 0.8
    detector_weight: 8
    validate_every: 1000
    teacher_scales: [1, 0.6]
    cooldown: 0.8

  # A share of corners and blobs makes poses more exact, and costs matches under blur.
  - &mixed
    <<: *pairs
    name: mixed
    teacher: small/pairs/weights.safetensors
    teacher_views: 2
    score_gain: 1.6
    bare: 0.06
    steps: 900
    batch_size: 2
    width: 352
    height: 352
    learning_rate: 0.0015
    parallax: 0.15
    noise_probability: 0.35
    matching_weight: 0.4
    agreement_weight: 0.6
    other_detectors: {distil: 0.35}
    teacher_scales: [1, 1, 0.5]
    bare_weight: 0.12

  # Closer to the `small` recipe's model, so that the two find the same points.
  - <<: *mixed
    name: family
    teacher: small/weights.safetensors
    other_detectors: {distil: 0.27}
    score_gain: 1.4
    steps: 3000
    width: 320
    height: 320
    learning_rate: 0.002
    parallax: 0.25
    matching_weight: 0.6
    agreement_weight: 0.7
