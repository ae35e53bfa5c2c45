description: Measures every route's transmission to the two inputs with the vector voltmeter, through the bypass.
parameters:
  repeats: 2
  points: 11
steps:
  - {receiver: bypassed, source: off, attenuator: auto, power: auto}
  - repeat:
      times: $repeats
      steps:
        - sweep:
            name: route
            over: routes
            steps:
              - {route: $route, voltmeter: {input: 1, points: $points}}
              - {route: $route, voltmeter: {input: 2, points: $points}}
  - {receiver: connected, wait: 0 s}
