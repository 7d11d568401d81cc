# Seven real data sets for `daqubench search`, each with its columns and a target and no more.
# The files are looked for in the current folder, and then in $DAQUBENCH_DATA.
searches:
  activity:
    data: activity.parquet
    workload: {label: activity, node: subject, split: split}
    target: 0.85
  bearings:
    data: bearings.npz
    workload: {label: label, node: load, split: split}
    target: 0.95
  spoken:
    data: "spoken/{label}_{node}_*.wav"
    target: 0.9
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
    target: 0.986
  census:
    data: libsvm/a9a
    target: 0.84
