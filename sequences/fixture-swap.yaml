description: Measures the fixture with no voltmeter. Swapping the two cables separates its imbalance from the receiver's.
parameters:
  repeats: 2
  records: 16
steps:
  - repeat:
      times: $repeats
      steps:
        - {cables: straight, source: off, attenuator: auto}
        - sweep:
            name: route
            over: routes
            without: both
            steps:
              - {route: $route, source: off, capture: {state: off $route, records: $records, purpose: fixture}}
              - {source: noise, capture: {state: $route, records: $records, purpose: fixture}}
        - {route: both, source: off, capture: {state: off, records: $records, purpose: fixture}}
        - {source: noise, capture: {state: both, records: $records, purpose: fixture}}
        - {cables: swapped, capture: {state: both swapped, records: $records, purpose: fixture}}
        - {source: off, capture: {state: off swapped, records: $records, purpose: fixture}}
        - {route: input1, source: noise, capture: {state: input1 swapped, purpose: fixture}}     # proves the swap
  - {source: off, cables: straight, wait: 0 s}

# Where a person moves the cables, a repeat is one walk there and back, with a single swap in its middle.
by_hand:
  parameters: {repeats: 1}
  steps:
    - {cables: straight, attenuator: auto}
    - repeat:
        times: $repeats
        alternate: no
        steps:
          - sweep:
              name: route
              over: routes
              without: both
              steps:
                - {route: $route, source: noise, capture: {state: $route, records: $records, purpose: fixture}}
                - {source: off, capture: {state: off $route, records: $records, purpose: fixture}}
          - {route: both, capture: {state: off, records: $records, purpose: fixture}}
          - {source: noise, capture: {state: both, records: $records, purpose: fixture}}
          - repeat:
              times: 2
              steps:
                - {cables: swapped, source: noise, capture: {state: both swapped, records: $records, purpose: fixture}}
                - {source: off, capture: {state: off swapped, records: $records, purpose: fixture}}
          - {route: input1, source: noise, capture: {state: input1 swapped, purpose: fixture}}     # proves the swap
          - {route: both, cables: straight, capture: {state: both, records: $records, purpose: fixture}}
          - {source: off, capture: {state: off, records: $records, purpose: fixture}}
          - sweep:
              name: route
              over: routes
              without: [both, input1]
              steps:
                - {route: $route, source: off, capture: {state: off $route, records: $records, purpose: fixture}}
                - {source: noise, capture: {state: $route, records: $records, purpose: fixture}}
          - {route: input1, source: noise, capture: {state: input1, records: $records, purpose: fixture}}
          - {source: off, capture: {state: off input1, records: $records, purpose: fixture}}
