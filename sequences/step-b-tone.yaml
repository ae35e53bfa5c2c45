description: Step b with the CW generator in place of noise, at points across the band.
parameters:
  repeats: 2
  records: 1
  points: 11
steps:
  - {source: tone, attenuator: auto, power: auto}
  - repeat:
      times: $repeats
      steps:
        - {route: input1, source: off, capture: {state: off, records: $records}}
        - {route: input2, capture: {state: off input2, records: $records}}
        - {route: both, capture: {state: off both, records: $records}}
        - sweep:
            name: route
            values: [input1, input2, both]
            steps:
              - sweep:
                  name: frequency
                  over: band
                  points: $points
                  steps:
                    - {route: $route, source: tone, frequency: $frequency, capture: {state: tone $route, records: $records}}
  - source: off
