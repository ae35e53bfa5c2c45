description: Step a. N from one injection at several levels, whose residuals test linearity and the attenuator.
parameters:
  repeats: 4
  records: 2
  levels: [0 dB, 3 dB, 5 dB, 10 dB]      # between them they use an 8494's 1, 2 and 4 dB sections
steps:
  - repeat:
      times: $repeats
      steps:
        - {route: both, source: off, attenuator: auto, capture: {state: off, records: $records}}
        - sweep:
            name: level
            values: $levels
            steps:
              - {source: noise, attenuator: $level, capture: {state: level $level, records: $records}}
  - {source: off, attenuator: auto}
