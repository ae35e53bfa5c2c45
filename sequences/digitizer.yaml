description: The digitizer's own gain and skew, from a tone that bypasses the receiver.
parameters:
  points: 11
  records: 1
steps:
  - {route: both, receiver: bypassed, source: tone, attenuator: auto, power: auto}
  - sweep:
      name: frequency
      over: band
      points: $points
      steps:
        - {frequency: $frequency, capture: {state: bypass, records: $records, purpose: digitizer}}
  - {source: off, capture: {state: bypass off, records: $records, purpose: digitizer}}
  - {receiver: connected, wait: 0 s}
