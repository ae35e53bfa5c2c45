# The limits that the receiver must meet. These values are examples, so replace them with your own.
rule: ilac-g8             # the decision rule; the others are simple, iso-14253, three-sigma and six-sigma
baseline: first           # what a change is compared with: first, previous, a run number or a calibration file

limits:                   # each limit applies at every frequency, unless it has a band
  - {quantity: isolation, min: 18 dB}
  - {quantity: ixr, min: 12 dB}
  - {quantity: gain_balance, within: 3 dB}
  - {quantity: noise_temperature, max: 500 K}
  - {quantity: gain_balance, change: yes, within: 1 dB}
  - {quantity: phase_balance, change: yes, within: 15 deg}
  # - {quantity: gain, min: 70 dB, max: 80 dB, band: [130 MHz, 142 MHz]}

verify:                   # beyond these tolerances verify fails, and a job with verify_first recalibrates
  cross_polarization: -40 dB
  gain: 0.5 dB
  polarization: 2 %       # a change in the degree of polarization
  noise: 15 %             # a change in N, as a percentage of the receiver's noise temperature
  least_noise: 5 K        # the tolerance for N is never less than this
