# Finds the settings of `cifar10-pretrained`. Run it with `daqubench search --tries 12`.
workload:
  name: cifar10
  model: hf:facebook/dinov2-small
  input_size: 140
  freeze: backbone
  flip: false
  shift: 0
  # 32 images a node, and 3,120 to choose by. The backbone's passes are most of the cost.
  nodes: 390
  samples: 15600
  validation: 0.2
train: {epochs: 2, batch_size: 32, lr: 0.003, eval_every: auto, precision: bf16}
methods:
  - features
  # Each decoded image is a pass of the backbone, so these ranges leave out the coarsest codes.
  - {name: image, quality: [50, 60, 70, 80], resolution: 1, replay: true}
  - {name: daqusgd, levels: [10, 12, 16, 24], rounding: nearest, replay: true}
  - eden
  - uniform
  - stc
search: {computation: 60000}
stop: {bits: 1e7}
target_accuracy: 0.923
