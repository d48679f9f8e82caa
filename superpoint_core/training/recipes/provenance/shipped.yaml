# Makes `small-838f1db41fe0` from nothing. The recipes `tiny`, `small` and `base` go on from it.
version: 1
network: small
stages:
  - name: magicpoint
    kind: shapes
    steps: 1000
    batch_size: 24
    width: 128
    height: 96
    learning_rate: 0.006
    schedule: linear
    soft_labels: true

  - &label
    name: labels_1
    kind: label
    homographies: 6
    ranges: {crop: 0.95, scale: 1.4, rotation: 120, perspective: 0.2, stretch: 1.3}
    min_score: 0.01
    nms_radius: 3
    pixels_per_label: 200

  # The detector alone, on small crops: it moves from drawn corners to what repeats in photos.
  - &pairs
    name: detector
    kind: joint
    steps: 1000
    batch_size: 16
    width: 96
    height: 96
    learning_rate: 0.006
    weight_decay: 0.02
    schedule: linear
    soft_labels: true
    ranges: {crop: 1.0, translation: 0.1, scale: 1.55, rotation: 38, perspective: 0.15, stretch: 1.6}
    warp_both: true
    zoom: [0.95, 1.6]
    flips: true
    noise: {shadow: 1, contrast: 1, brightness: 1.5, motion_blur: 1.5, defocus: 1.3, gaussian: 0.6, speckle: 0.05, compression: 1}
    noise_probability: 0.4
    loss: {descriptor_weight: 0, agreement_weight: 8}

  - <<: *label
    name: labels_2
    homographies: 10

  - &joint
    <<: *pairs
    name: joint_1
    steps: 2500
    batch_size: 8
    width: 160
    height: 160
    learning_rate: 0.004
    occlusion: 0.2
    loss: {descriptor: sparse, descriptor_weight: 1, temperature: 0.06, matchability: 0.7, agreement_weight: 4}

  # So far the detector fires on dark spots alone; negatives add the bright ones.
  - &relabel
    <<: *label
    name: labels_3
    homographies: 8
    invert: true
    pixels_per_label: 110

  - &final
    <<: *joint
    name: joint_2
    steps: 2400
    batch_size: 12
    optimiser: muon
    cooldown: 0.5
    zoom: [0.95, 1.8]
    invert: true
    ranges: {crop: 1.0, translation: 0.1, scale: 1.55, rotation: 34, perspective: 0.15, stretch: 1.6}
    loss: {descriptor: sparse, descriptor_weight: 1.5, temperature: 0.06, points_per_pair: 160, matchability: 0.7, repeatability: 0.9, agreement_weight: 2.5}

  - <<: *relabel
    name: labels_4

  - &larger
    <<: *final
    name: joint_3
    steps: 6000
    batch_size: 8
    width: 192
    height: 192
    learning_rate: 0.003
    weight_decay: 0.04
    ranges: {crop: 1.0, translation: 0.1, scale: 1.8, rotation: 38, perspective: 0.15, stretch: 1.7}
    loss: {descriptor: sparse, descriptor_weight: 2, temperature: 0.08, points_per_pair: 230, matchability: 0.7, repeatability: 0.9, agreement_weight: 2.5}

  - &wide
    <<: *relabel
    name: labels_5
    homographies: 10
    ranges: {crop: 0.95, scale: 1.7, rotation: 120, perspective: 0.2, stretch: 1.3}

  # Views far apart in scale share few points, so they are drawn as often as close ones.
  - &zoomed
    <<: *larger
    name: joint_4
    steps: 2000
    width: 224
    height: 224
    learning_rate: 0.0025
    zoom: [0.9, 1.4]
    zoom_gap: 2.3
    thin_labels: true
    weigh_photos: true
    ranges: {crop: 1.0, translation: 0.08, scale: 1.15, rotation: 38, perspective: 0.15, stretch: 1.8}
    loss: {descriptor: sparse, descriptor_weight: 2, temperature: 0.08, points_per_pair: 260, matchability: 0.7, repeatability: 0.9, agreement_weight: 2.5}

  - <<: *wide
    name: labels_6

  - <<: *zoomed
    name: joint_5
    steps: 16000
    cooldown: 0.75
    binary_steps: 3000
