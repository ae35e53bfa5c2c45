description: Steps a and b in the same rounds, so that drift cancels between them too, and then verify.
parameters:
  repeats: 4
  records: 4
  levels: [0 dB, 3 dB, 5 dB, 10 dB]
steps:
  - repeat:
      times: $repeats
      steps:
        - include: {sequence: step-a, with: {repeats: 1, records: 1, levels: $levels}}
        - include: {sequence: step-b, with: {repeats: 1, records: $records}}
  - include: {sequence: verify, with: {records: $records}}
