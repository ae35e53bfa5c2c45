# An antenna range: a noise source radiates from a dipole or a wire grid that you turn, and the feed is calibrated too.
# Edit the address and the route's gain, then:  polbench check --bench bench.yaml
# Calibrate with  polbench run rotating-source

name: Antenna range
laboratory: Your laboratory and its address

device:                          # the feed and its receiver, which are calibrated together
  name: Two-channel feed and receiver
  serial: "0001"
  band: [40 MHz, 60 MHz]
  max_input: -10 dBm
  # basis: circular              # if the result's two inputs should be right and left hand
  # conversion: {lo: 1370 MHz, sideband: upper}    # if the outputs are at another frequency

temperature: 296 K               # of the source's cable and the radiator

instruments:
  noise_source:
    driver: manual               # or aimtti-pl, relay or commands, to switch it for you
    enr: noise-source.enr
  digitizer:
    driver: rigol-ds1000z
    address: TCPIP::192.0.2.21::5555::SOCKET
    sample_rate: 500 MHz         # the scope's inputs are 1 Mohm: fit 50 ohm feed-through loads
    record_length: 600000
    fft_size: 512
  rotator:
    driver: manual               # angles rise anticlockwise, as you look from the antenna at the source
  # rotator:                     # a motorized stage, with your controller's own commands
  #   driver: commands
  #   address: TCPIP::192.0.2.30::5000::SOCKET
  #   move: "MOVE {angle}"
  #   query: "POS?"
  #   reply: "{angle}"

routes:
  antenna:
    radiates:
      gain: -10 dB               # from the noise source to the wave that the feed intercepts; a rough figure will do
      uncertainty:               # standard uncertainties
        gain: 2 dB               # it affects only the overall gain and the noise temperatures
        offset: 1 deg            # of the polarization from the mount's zero line, if you do not turn the source over
        ellipticity: 1 deg       # no measurement here can show it, so it limits the result
        angle: 0.2 deg           # of each setting of the mount
        turn_over: 0.2 deg

# Turning the source over measures its offset. Remove these paths if yours cannot be turned over.
paths:
  upright: {prompt: Put the source upright in its mount}
  turned: {prompt: "Turn the source over about the mount's zero line, so that its other face looks at the antenna"}
