description: Step c. c read directly by the vector voltmeter, with a tone into one input at a time.
parameters:
  repeats: 2
  points: 11
steps:
  - {source: off, attenuator: auto, power: auto}
  - repeat:
      times: $repeats
      steps:
        - {route: input1, voltmeter: {output: 1, points: $points}}
        - {route: input1, voltmeter: {output: 2, points: $points}}
        - {route: input2, voltmeter: {output: 2, points: $points}}
        - {route: input2, voltmeter: {output: 1, points: $points}}
