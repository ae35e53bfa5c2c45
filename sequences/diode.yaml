description: The receiver's internal diode, off and on. A calibration keeps its response, for later transfers.
parameters:
  repeats: 4
  records: 4
steps:
  - repeat:
      times: $repeats
      steps:
        - {source: off, capture: {state: diode off, records: $records, purpose: diode}}
        - {source: diode, capture: {state: diode on, records: $records, purpose: diode}}
  - {source: off}
