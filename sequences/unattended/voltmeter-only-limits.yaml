# What the receiver must meet. These figures are examples: put in your own.
rule: ilac-g8             # or simple, iso-14253, three-sigma, six-sigma
baseline: first           # for changes: first, previous, a run's number or a calibration file

limits:                   # each holds at every frequency, unless it has a band
  - {quantity: isolation, min: 18 dB}
  - {quantity: ixr, min: 12 dB}
  - {quantity: gain_balance, within: 3 dB}
  - {quantity: gain_balance, change: yes, within: 1 dB}
  - {quantity: phase_balance, change: yes, within: 15 deg}
  # - {quantity: gain, min: 70 dB, max: 80 dB, band: [130 MHz, 142 MHz]}
