# From random weights and unlabelled photos to a `small`. It reads no other model.
#   superpoint train --config from_scratch --images photos --out my_small
version: 1
network: small
seed: 1
stages:
  # MagicPoint: the detector learns the corners of Synthetic Shapes.
  - name: magicpoint
    kind: shapes
    steps: 500
    batch_size: 16
    width: 128
    height: 96
    optimiser: muon
    learning_rate: 0.008
    schedule: linear
    soft_labels: true

  # Homographic Adaptation labels the photos. Classical detectors add what shapes do not show.
  - &label
    name: labels_1
    kind: label
    detectors: {network: 0.3, corners: 0.6, blobs: 0.9}
    homographies: 4
    ranges: {crop: 1, scale: 1.3, rotation: 120, perspective: 0.15, stretch: 1.3}
    min_score: 0.04
    nms_radius: 3
    pixels_per_label: 180

  # Joint training of the detector and the descriptor.
  - &joint
    name: joint_1
    kind: joint
    steps: 3500
    batch_size: 6
    width: 160
    height: 160
    optimiser: muon
    learning_rate: 0.005
    weight_decay: 0.02
    schedule: linear
    cooldown: 0.4
    soft_labels: true
    ranges: {crop: 1, translation: 0.08, scale: 1.15, rotation: 34, perspective: 0.15, stretch: 1.6}
    warp_both: true
    zoom: [0.9, 1.4]
    zoom_gap: 1.7
    thin_labels: true
    weigh_photos: true
    flips: true
    invert: true
    noise: &noise {shadow: 1, contrast: 1, brightness: 1.3, motion_blur: 1.4, defocus: 1, gaussian: 0.6, compression: 1}
    noise_probability: 0.3
    loss: {descriptor: sparse, descriptor_weight: 1.5, temperature: 0.07, points_per_pair: 160, matchability: 0.5, repeatability: 0.5, agreement_weight: 3}

  # A second round, with the labels of the network that the first made.
  - <<: *label
    name: labels_2
    detectors: {network: 1}
    homographies: 6
    invert: true
    min_score: 0.01
    pixels_per_label: 140

  - <<: *joint
    name: joint_2
    steps: 8000
    batch_size: 4
    width: 224
    height: 224
    learning_rate: 0.003
    weight_decay: 0.04
    cooldown: 0.7
    zoom_gap: 2.2
    occlusion: 0.2
    binary_steps: 1500
    loss: {descriptor: sparse, descriptor_weight: 2, temperature: 0.08, points_per_pair: 260, matchability: 0.7, repeatability: 0.7, agreement_weight: 2.5}

  # Distilling: it learns its own mean over shifts, turns and sizes, without the points on lines.
  - name: distil
    kind: distil
    teacher: joint_2
    teacher_views: 3
    teacher_scales: [1, 0.6]
    two_axes: true
    score_gain: 2.5
    bare: 0.05
    bare_weight: 0.1
    steps: 4000
    batch_size: 2
    width: 288
    height: 288
    optimiser: muon
    learning_rate: 0.0015
    weight_decay: 0.02
    schedule: linear
    cooldown: 0.8
    zoom: [0.75, 1.3]
    zoom_gap: 2.1
    flips: true
    invert: true
    parallax: 0.3
    ranges: {crop: 1, translation: 0.06, scale: 1.15, rotation: 38, perspective: 0.15, stretch: 1.6}
    noise: *noise
    noise_probability: 0.3
    detector_weight: 8
    matching_weight: 0.8
    agreement_weight: 0.8
