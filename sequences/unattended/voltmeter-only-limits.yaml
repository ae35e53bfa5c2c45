# The limits that the receiver must meet. These values are examples, so replace them with your own.
rule: ilac-g8             # the decision rule; the others are simple, iso-14253, three-sigma and six-sigma
baseline: first           # what a change is compared with: first, previous, a run number or a calibration file

limits:                   # each limit applies at every frequency, unless it has a band
  - {quantity: isolation, min: 18 dB}
  - {quantity: ixr, min: 12 dB}
  - {quantity: gain_balance, within: 3 dB}
  - {quantity: gain_balance, change: yes, within: 1 dB}
  - {quantity: phase_balance, change: yes, within: 15 deg}
  # - {quantity: gain, min: 70 dB, max: 80 dB, band: [130 MHz, 142 MHz]}
