# The paper's network, losses and schedule, for GPUs and the 80,000 photos of MS-COCO 2014.
# The paper does not give the length of joint training or the ranges of its homographies.
version: 1
network: superpoint
short_side: 240
stages:
  - {name: magicpoint, kind: shapes, steps: 200000, batch_size: 32, width: 160, height: 120}
  - {name: labels_1, kind: label, homographies: 100, warp_batch: 25}
  # The second round of labels comes from a detector trained on the first.
  - {name: detector, kind: joint, steps: 50000, loss: {descriptor_weight: 0}}
  - {name: labels_2, kind: label, homographies: 100, warp_batch: 25}
  - name: superpoint
    kind: joint
    steps: 200000
    batch_size: 32
    width: 320
    height: 240
    learning_rate: 0.001
    loss:
      descriptor: dense
      descriptor_weight: 0.0001
      positive_weight: 250
      positive_margin: 1
      negative_margin: 0.2
