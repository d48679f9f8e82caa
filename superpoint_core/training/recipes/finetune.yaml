# Adapts `small`, or the model given as --start-from, to your own camera:
#   superpoint train --config finetune --images FOLDER_OR_BAG --out my_model
version: 1
start_from: shipped
stages:
  - name: labels
    kind: label
    homographies: 8
    ranges: {crop: 0.95, scale: 1.4, rotation: 120, perspective: 0.2, stretch: 1.3}
    invert: true
    min_score: 0.01
    nms_radius: 3
    pixels_per_label: 110

  - name: joint
    kind: joint
    steps: 2000
    batch_size: 8
    width: 192
    height: 192
    optimiser: muon
    learning_rate: 0.0003
    weight_decay: 0.04
    schedule: linear
    soft_labels: true
    validate_every: 500
    binary_steps: 3000
    ranges: {crop: 1.0, translation: 0.08, scale: 1.15, rotation: 38, perspective: 0.15, stretch: 1.8}
    warp_both: true
    zoom: [0.9, 1.4]
    zoom_gap: 2.3
    thin_labels: true
    flips: true
    occlusion: 0.2
    noise: {shadow: 1, contrast: 1, brightness: 1, motion_blur: 1.5, defocus: 1, gaussian: 0.5, compression: 1}
    noise_probability: 0.4
    loss: {descriptor: sparse, descriptor_weight: 2, temperature: 0.08, points_per_pair: 230, matchability: 0.7, repeatability: 0.9, agreement_weight: 2.5}
