description: Fresh captures on every route, which no fit uses, to show the cross-polarization left after correction.
parameters:
  repeats: 1
  records: 4
  attenuator: auto
steps:
  - repeat:
      times: $repeats
      steps:
        - {route: both, source: off, attenuator: $attenuator, capture: {state: verify off, records: $records, purpose: verify}}
        - sweep:
            name: route
            over: routes
            steps:
              - {route: $route, source: noise, capture: {state: verify $route, records: $records, purpose: verify}}
  - {source: off, attenuator: auto}
