description: The digitizer's own gain, skew and crosstalk, from a tone that bypasses the receiver.
parameters:
  points: 11
  records: 1
steps:
  - {route: both, receiver: bypassed, attenuator: auto, power: auto}
  - sweep:
      name: route
      over: routes
      without: [both, quadrature]
      steps:
        - {route: $route, source: tone}
        - sweep:
            name: frequency
            over: band
            points: $points
            steps:
              - {frequency: $frequency, capture: {state: bypass $route, records: $records, purpose: digitizer}}
  - {route: both, source: tone}
  - sweep:
      name: frequency
      over: band
      points: $points
      steps:
        - {frequency: $frequency, capture: {state: bypass, records: $records, purpose: digitizer}}
  - {source: off, capture: {state: bypass off, records: $records, purpose: digitizer}}
  - {receiver: connected, wait: 0 s}
