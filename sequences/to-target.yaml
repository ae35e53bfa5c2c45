description: Step b, repeated until c is known to a stated uncertainty or the time is up.
parameters:
  uncertainty: 1 %
  within: 30 min
  records: 4
steps:
  - repeat:
      until: {uncertainty: $uncertainty, within: $within}
      times: 2000
      steps:
        - include: {sequence: step-b, with: {repeats: 1, records: $records}}
