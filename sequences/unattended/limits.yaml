# What the receiver must meet. These figures are examples: put in your own.
rule: ilac-g8             # or simple, iso-14253, three-sigma, six-sigma
baseline: first           # for changes: first, previous, a run's number or a calibration file

limits:                   # each holds at every frequency, unless it has a band
  - {quantity: isolation, min: 18 dB}
  - {quantity: ixr, min: 12 dB}
  - {quantity: gain_balance, within: 3 dB}
  - {quantity: noise_temperature, max: 500 K}
  - {quantity: gain_balance, change: yes, within: 1 dB}
  - {quantity: phase_balance, change: yes, within: 15 deg}
  # - {quantity: gain, min: 70 dB, max: 80 dB, band: [130 MHz, 142 MHz]}

verify:                   # when verify fails, and a job with verify_first recalibrates
  cross_polarization: -40 dB
  gain: 0.5 dB
  polarization: 2 %       # a change in the degree of polarization
  noise: 15 %             # a change in N, as a share of the receiver's noise temperature,
  least_noise: 5 K        # or this, if it is more
