description: The whole calibration. Steps a and b, verify, and step c as an independent check.
parameters:
  repeats: 4
  records: 4
  levels: [0 dB, 3 dB, 5 dB, 10 dB]
  points: 11
steps:
  - include: {sequence: steps-ab, with: {repeats: $repeats, records: $records, levels: $levels}}
  - include: {sequence: step-c, with: {points: $points}}
