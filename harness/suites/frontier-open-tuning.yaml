# Chooses the settings of `frontier-open` on validation data. Each entry is one try.
workload: {name: cifar10, model: fastnet, mirror: true, nodes: 351, validation: 0.1}
train: {label_smoothing: 0.2, precision: bf16}
methods:
  # Images
  - &avif
    label: AVIF 30, one network
    name: image
    replay: true
    quality: 30
    send_rounds: 50
    workload: &augmented {channels: [32, 64, 128], shift: 3, jitter: 0.2, cutout: 8}
    train: &replaying
      {optimizer: nesterov, lr: 0.2, momentum: 0.85, rounds: 1500, eval_every: 1500, weight_decay: 5e-3}
  - &searched_longer
    <<: *avif
    label: AVIF 28, one wide network
    quality: 28
    speed: 3
    workload: {<<: *augmented, channels: [32, 128, 256]}
    train: {<<: *replaying, rounds: 2400, eval_every: 2400, weight_decay: 2e-3}
  - <<: *searched_longer
    label: AVIF 26, four networks, blur
    quality: 26
    send_rounds: 56
    workload: {<<: *augmented, members: 4, blur: 0.3}
    train: {<<: *replaying, rounds: 5000, eval_every: 5000, weight_decay: 7e-4}
  - <<: *searched_longer
    label: AVIF 31, three networks, blur
    quality: 31
    send_rounds: 47
    workload: {<<: *augmented, members: 3, blur: 0.3}
    train: {<<: *replaying, rounds: 5400, eval_every: 5400, weight_decay: 6e-4}
  - <<: *searched_longer
    label: AVIF 31, two wider networks, blur
    quality: 31
    send_rounds: 47
    workload: {<<: *augmented, channels: [32, 96, 192], members: 2, blur: 0.3}
    train: {<<: *replaying, rounds: 4000, eval_every: 4000, weight_decay: 1e-3}

  # Gradients, on the same nodes
  - label: QSGD, 600 rounds
    name: qsgd
    levels: 70
    <<: &many
      local_epochs: 2
      downlink: {name: eden, bits: 2}
      downlink_form: anchor
      anchor: {name: eden, bits: 4}
      workload: {channels: [16, 32, 64]}
      train: &local
        {rounds: 600, batch_size: 64, lr: 0.3, weight_decay: 5e-4, eval_every: 10000, batchnorm_rounds: 5}
  - <<: *many
    label: uniform, 1,000 rounds
    name: uniform
    step: 0.02
    train: {<<: *local, rounds: 1000, batch_size: 32, lr: 0.2}
  - {<<: *many, label: "EDEN 1 bit, 900 rounds", name: eden, bits: 1, train: {<<: *local, rounds: 900}}
  - {<<: *many, label: "STC 3%, 600 rounds", name: stc, memory: none, fraction: 0.03}
  - &stc
    <<: *many
    label: STC 8%, 1,400 rounds, agent's step 1.5
    name: stc
    memory: none
    fraction: 0.08
    agent_lr: 1.5
    train: {<<: *local, rounds: 1400}
  - {<<: *stc, label: "STC 5%, 1,400 rounds, agent's step 2", fraction: 0.05, agent_lr: 2}
  - <<: *stc
    label: STC 10%, 1,400 rounds, agent's step 1.5, narrower
    fraction: 0.1
    workload: {channels: [16, 24, 40]}

  # Gradients, on ten large nodes
  - <<: *many
    label: "Ten nodes: STC 5% with memory, 30 rounds of 1 epoch"
    name: stc
    memory: node
    fraction: 0.05
    local_epochs: 1
    workload: {channels: [16, 32, 64], nodes: 10}
    train: {<<: *local, rounds: 30}
  - label: "Ten nodes: STC 15%, 5 epochs"
    name: stc
    memory: none
    fraction: 0.15
    <<: &few
      local_epochs: 5
      downlink: {name: eden, bits: 3}
      downlink_form: changes
      workload: {channels: [16, 32, 64], nodes: 10}
      train: &once {<<: *local, rounds: 10, lr: 0.4, schedule: cosine, batchnorm_rounds: 1}
  - <<: *few
    label: "Ten nodes: EDEN 2 bits, 3 epochs"
    name: eden
    bits: 2
    local_epochs: 3
    train: {<<: *once, schedule: triangle}
  - {<<: *few, label: "Ten nodes: EDEN 2 bits, 5 epochs", name: eden, bits: 2, downlink: {name: eden, bits: 4}}
  - {<<: *few, label: "Ten nodes: EDEN 1 bit, 5 epochs", name: eden, bits: 1}
  - <<: *few
    label: "Ten nodes: EDEN 1 bit, 7 epochs, narrower"
    name: eden
    bits: 1
    local_epochs: 7
    workload: {channels: [16, 24, 40], nodes: 10}
seeds: [0]
target_accuracy: 0.80
