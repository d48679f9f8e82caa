# From random weights and unlabelled photos to a `small`. It reads no other model.
#   superpoint train --config from_scratch --images photos --out my_small
version: 1
network: small
seed: 1
stages:
  # MagicPoint: the detector learns the corners of Synthetic Shapes.
  - name: magicpoint
    kind: shapes
    steps: 1000
    batch_size: 24
    width: 128
    height: 96
    learning_rate: 0.006
    schedule: linear
    soft_labels: true

  # Homographic Adaptation: it labels the photos.
  - &label
    name: labels_1
    kind: label
    homographies: 6
    ranges: {crop: 0.95, scale: 1.4, rotation: 120, perspective: 0.2, stretch: 1.3}
    min_score: 0.01
    nms_radius: 3
    pixels_per_label: 200

  # Joint training of the detector and the descriptor, in three rounds with fresh labels.
  - &joint
    name: joint_1
    kind: joint
    steps: 3000
    batch_size: 8
    width: 160
    height: 160
    optimiser: muon
    learning_rate: 0.004
    weight_decay: 0.02
    schedule: linear
    cooldown: 0.5
    soft_labels: true
    ranges: {crop: 1, translation: 0.1, scale: 1.55, rotation: 38, perspective: 0.15, stretch: 1.6}
    warp_both: true
    zoom: [0.95, 1.6]
    flips: true
    occlusion: 0.2
    noise: &noise {shadow: 1, contrast: 1, brightness: 1.3, motion_blur: 1.5, defocus: 1, gaussian: 0.6, compression: 1}
    noise_probability: 0.4
    loss: {descriptor: sparse, descriptor_weight: 1, temperature: 0.06, matchability: 0.7, agreement_weight: 4}

  # Negatives of the photos add the bright spots to the dark ones.
  - &relabel
    <<: *label
    name: labels_2
    homographies: 8
    invert: true
    pixels_per_label: 110

  - &larger
    <<: *joint
    name: joint_2
    steps: 6000
    width: 192
    height: 192
    learning_rate: 0.003
    weight_decay: 0.04
    invert: true
    loss: {descriptor: sparse, descriptor_weight: 2, temperature: 0.08, points_per_pair: 230, matchability: 0.7, repeatability: 0.9, agreement_weight: 2.5}

  - {<<: *relabel, name: labels_3, homographies: 10}

  # Its views are also far apart in scale.
  - <<: *larger
    name: joint_3
    steps: 18000
    width: 224
    height: 224
    learning_rate: 0.0025
    cooldown: 0.75
    zoom: [0.9, 1.4]
    zoom_gap: 2.3
    thin_labels: true
    weigh_photos: true
    ranges: {crop: 1, translation: 0.08, scale: 1.15, rotation: 38, perspective: 0.15, stretch: 1.8}
    binary_steps: 3000

  # Distilling: it learns its own mean over shifts, turns and sizes, without the points on lines.
  - name: distil
    kind: distil
    teacher: joint_3
    teacher_views: 3
    teacher_scales: [1, 0.6]
    two_axes: true
    score_gain: 2.5
    bare: 0.06
    bare_weight: 0.1
    steps: 7000
    batch_size: 2
    width: 288
    height: 288
    optimiser: muon
    learning_rate: 0.002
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
    noise_probability: 0.35
    detector_weight: 8
    matching_weight: 0.7
    agreement_weight: 0.6
