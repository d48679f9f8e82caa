# Goes on with the last stage of `paper_distilled` from the package's `paper`, in its descriptor space:
#   superpoint train --config paper_further --images photos --out further --steps 20000
version: 1
start_from: paper
seed: 4
stages:
  - name: further
    kind: distil
    teacher: base-838f1dda4c3d
    teacher_views: 2
    freeze_norms: true
    float16: true
    steps: 8000
    batch_size: 2
    width: 208
    height: 208
    optimiser: muon
    learning_rate: 0.0008
    weight_decay: 0.02
    schedule: linear
    cooldown: 0.8
    zoom: [0.7, 1.3]
    zoom_gap: 2.3
    flips: true
    invert: true
    parallax: 0.2
    ranges: {crop: 1, translation: 0.05, scale: 1.15, rotation: 38, perspective: 0.15, stretch: 1.7}
    noise: {shadow: 1, contrast: 1, brightness: 1.3, motion_blur: 1.2, defocus: 0.9, gaussian: 0.6, compression: 1}
    noise_probability: 0.3
    score_gain: 2.2
    sampling_offset: 3.5
    bare: 0.04
    bare_weight: 0.08
    detector_weight: 8
    matching_weight: 1.6
    binary_share: 0.3
    agreement_weight: 2
    checkpoint_every: 100
