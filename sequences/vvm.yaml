description: What the vvm command runs. Step c at frequencies of your choice.
parameters:
  repeats: 2
  frequencies: 136 MHz
steps:
  - {source: off, attenuator: auto, power: auto}
  - repeat:
      times: $repeats
      steps:
        - {route: input1, voltmeter: {output: 1, frequencies: $frequencies}}
        - {route: input1, voltmeter: {output: 2, frequencies: $frequencies}}
        - {route: input2, voltmeter: {output: 2, frequencies: $frequencies}}
        - {route: input2, voltmeter: {output: 1, frequencies: $frequencies}}
