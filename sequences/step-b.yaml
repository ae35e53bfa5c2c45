description: Step b. c and N from noise into input 1, into input 2, and into both coherently.
parameters:
  repeats: 4
  records: 4
  attenuator: auto
steps:
  # Mismatch gives each route its own noise, so each has its own off state.
  - repeat:
      times: $repeats
      steps:
        - {route: input1, source: off, attenuator: $attenuator, capture: {state: off input1, records: $records}}
        - {source: noise, capture: {state: input1, records: $records}}
        - {route: input2, capture: {state: input2, records: $records}}
        - {source: off, capture: {state: off input2, records: $records}}
        - {route: both, capture: {state: off, records: $records}}
        - {source: noise, capture: {state: both, records: $records}}
        - include: {sequence: diode, if_bench_has: internal_diode, with: {repeats: 1, records: $records}}
  - {source: off, attenuator: auto}

# Where a person moves the cables: there and back, so that steady drift cancels. Each repeat is a visit of its
# own, so that the scatter shows drift and reconnection. The route both gives the phase, and so comes twice.
by_hand:
  parameters: {repeats: 2, records: 8}
  steps:
    - repeat:
        times: $repeats
        steps:
          - {route: both, source: noise, attenuator: $attenuator, capture: {state: both, records: $records}}
          - {source: off, capture: {state: off, records: $records}}
          - include: {sequence: diode, if_bench_has: internal_diode, with: {repeats: 1, records: $records}}
          - {route: input1, source: off, capture: {state: off input1, records: $records}}
          - {source: noise, capture: {state: input1, records: $records}}
          - {route: input2, capture: {state: input2, records: $records}}
          - {source: off, capture: {state: off input2, records: $records}}
    - {source: off, attenuator: auto}
