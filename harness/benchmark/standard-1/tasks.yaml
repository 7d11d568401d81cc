# Frozen: a change to anything here makes another benchmark, under another name.
tries: 24
plugins: {scaffold: scaffold.py}
tasks:
  digits:
    fingerprint: 41ca06cd1ff9fc6f01524dcd3cae2cce
    workload: {name: digits, model: mlp, hidden: [64], nodes: 20, partition: dirichlet, alpha: 0.5}
    train: {epochs: 15, batch_size: 32, lr: 0.05}
    seeds: 0
    search:
      folds: 5
      final_seeds: 5
      front_ends:
        - &keep6 {name: bank, keep: 6}
        - &keep8 {name: bank, keep: 8}
        - &keep12 {name: bank, keep: 12}
        - &keep16 {name: bank, keep: 16}
        - &keep24 {name: bank, keep: 24}
        - &keep32 {name: bank, keep: 32}
      models: &for_images
        - &edges {name: svm, loss: ridge, exact_rows: 2000, landmarks: 1000, view: edges, kernel_width: 1.5, penalty: 8}
        - {<<: *edges, kernel_width: 1, penalty: 1.5}
        - &plain {name: svm, loss: ridge, exact_rows: 2000, landmarks: 700, kernel_width: 0.9, penalty: 0.5}
        - &wide {<<: *plain, kernel_width: 1.4, penalty: 2.5}
        - linear
        - &small {name: mlp, hidden: [16]}
        - &large {name: mlp, hidden: [64]}
  mnist:
    fingerprint: 1e55f832b309810e09803c3959939afb
    workload: {name: mnist, model: mlp, hidden: [64], nodes: 100, partition: dirichlet, alpha: 0.5, validation: 0.05}
    train: &few_epochs {epochs: 2, batch_size: 64, lr: 0.1}
    stop: {bits: 2e6}
    seeds: 0
    search: &on_one_fold
      folds: 1
      final_seeds: 5
      front_ends: [*keep12, *keep24, {name: bank, keep: 48}, {name: dct, keep: 7}, {name: dct, keep: 10}, {name: dct, keep: 12}]
      models: *for_images
  fashion-mnist:
    fingerprint: 4cec674847d120139dc9837e633c5b52
    workload: {name: fashion-mnist, model: mlp, hidden: [64], nodes: 100, validation: 0.05}
    train: *few_epochs
    stop: {bits: 2e6}
    seeds: 0
    search: *on_one_fold
  activity:
    fingerprint: 24f1f1b551fabf8e26a66f38eccf570c
    workload: {name: activity, model: mlp, hidden: [64]}
    train: {epochs: 8, batch_size: 32, lr: 0.05}
    seeds: 0
    search:
      folds: 5
      final_seeds: 5
      front_ends: [{name: bank, keep: 4}, *keep6, *keep8, *keep12, *keep16, *keep24, *keep32, {name: dct, keep: 6}]
      models: &for_signals [*plain, *wide, {<<: *plain, kernel_width: 0.63, penalty: 0.3}, linear, *small, *large]
  spoken-digits:
    fingerprint: 5f48e67b65088a0210c9ad3234cf6119
    workload: {name: spoken-digits, model: mlp, hidden: [16]}
    train: {epochs: 12, batch_size: 32, lr: 0.05}
    seeds: 0
    search:
      folds: 5
      final_seeds: 5
      front_ends: [*keep6, *keep8, *keep12, *keep16, *keep24, *keep32, {name: spectrogram, keep: [12, 6]}]
      models: *for_signals
