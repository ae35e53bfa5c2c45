description: Measures the fixture with no voltmeter. Swapping the two cables separates its imbalance from the receiver's.
parameters:
  repeats: 2
  records: 16
steps:
  - repeat:
      times: $repeats
      steps:
        - {cables: straight, route: both, source: off, attenuator: auto, capture: {state: off, records: $records, purpose: fixture}}
        - sweep:
            name: route
            over: routes
            steps:
              - {route: $route, source: noise, capture: {state: $route, records: $records, purpose: fixture}}
        - {cables: swapped, route: both, capture: {state: both swapped, records: $records, purpose: fixture}}
        - {route: input1, capture: {state: input1 swapped, purpose: fixture}}     # proves the swap
        - {source: off, capture: {state: off swapped, records: $records, purpose: fixture}}
  - {cables: straight, wait: 0 s}
