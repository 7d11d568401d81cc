# Nine real data sets for `daqubench search`, each with its columns and no more.
# The files are looked for in the current folder, and then in $DAQUBENCH_DATA.
searches:
  activity:
    data: activity.parquet
    workload: {label: activity, node: subject, split: split}
  # Motion and muscle signals, tested on new people.
  hapt:
    data: fleets/hapt.npz
    workload: {label: label, node: node, split: split}
  emg:
    data: fleets/emg.npz
    workload: {label: label, node: node, split: split}
  bearings:
    data: bearings.npz
    workload: {label: label, node: load, split: split}
  spoken:
    data: "spoken/{label}_{node}_*.wav"
  # The faults of a pump. A file is one run.
  pump:
    data: logs/skab
    workload: {label: anomaly, drop: [changepoint]}
  # A regression: carbon monoxide by a reference analyser, from the cheap sensors beside it.
  air:
    data: tables/AirQualityUCI.csv
    workload:
      label: CO(GT)
      drop: [NMHC(GT), C6H6(GT), NOx(GT), NO2(GT)]
      missing_values: -200
      missing: drop
  # Two tables that are no sensors' readings.
  mushrooms:
    data: libsvm/mushrooms
  census:
    data: libsvm/a9a
