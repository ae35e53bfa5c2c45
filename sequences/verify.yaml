description: Fresh captures on every route, which no fit uses, to show what has changed since the calibration.
parameters:
  repeats: 1
  records: 4
  attenuator: auto
steps:
  - repeat:
      times: $repeats
      steps:
        - {route: both, source: off, attenuator: $attenuator, capture: {state: verify off, records: $records, purpose: verify}}
        - {source: noise, capture: {state: verify both, records: $records, purpose: verify}}
        - sweep:
            name: route
            over: routes
            without: both
            steps:
              - {route: $route, source: off, capture: {state: verify off $route, records: $records, purpose: verify}}
              - {source: noise, capture: {state: verify $route, records: $records, purpose: verify}}
  - {source: off, attenuator: auto}
