description: Step b. c and N from noise into input 1, into input 2, and into both coherently.
parameters:
  repeats: 4
  records: 4
  attenuator: auto
steps:
  - repeat:
      times: $repeats
      steps:
        - {route: input1, source: off, attenuator: $attenuator, capture: {state: off, records: $records}}
        - {route: input1, source: noise, capture: {state: input1, records: $records}}
        - {route: input2, source: noise, capture: {state: input2, records: $records}}
        - {route: both, source: noise, capture: {state: both, records: $records}}
  - {source: off, attenuator: auto}
