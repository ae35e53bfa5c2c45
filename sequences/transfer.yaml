description: Update a calibration to the present gains. It needs only the internal diode and a digitizer.
parameters:
  repeats: 8
  records: 4
steps:
  - include: {sequence: diode, with: {repeats: $repeats, records: $records}}
