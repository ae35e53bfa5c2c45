# A full rack: noise source, attenuator, switches, generator, vector voltmeter and oscilloscope.
# Edit every address, then try it with:  polbench check --bench bench.yaml
# Quantities take units. File names are relative to this file.

name: Full rack
laboratory: Your laboratory and its address

device:                          # the receiver under test
  name: Two-channel receiver
  serial: "0001"
  band: [126 MHz, 146 MHz]
  max_input: -10 dBm             # no plan may put more than this into an input
  basis: linear                  # or circular: input 1 is right-hand
  arrangement: loads             # or terminals, or sky: what the noise N includes
  # conversion: {lo: 150 MHz, sideband: lower}     # if the outputs are at another frequency
  # image_rejection: 40 dB       # with a conversion; 15 dB is assumed
  # input_match: inputs.s2p      # or {return_loss: 14 dB, isolation: 30 dB}; 10 dB and 20 dB are assumed

levels:
  tone: -95 dBm                  # tones at the receiver's inputs; keep well below compression
  bypass: -30 dBm                # tones while the receiver is bypassed

# temperature: 296 K             # of the fixture and loads, on a bench with no thermometer

instruments:
  noise_source:
    driver: aimtti-pl            # a 346-type diode on a 28 V supply
    address: TCPIP::192.0.2.11::9221::SOCKET
    enr: noise-source.enr
    # serial: "123456"           # on any instrument: refuse to run with another unit
    # calibrated: 2026-06-30
    # calibration_due: 2027-06-30
  attenuator:
    driver: keysight-11713
    address: TCPIP::192.0.2.12::5025::SOCKET
    x: 8494
    y: 8496
    coil: 24 V                   # from the attenuators' data sheet
    # table: attenuator.csv      # measured steps: setting_db, frequency_hz, attenuation_db
  switches:
    select:
      driver: minicircuits-rc
      address: TCPIP::192.0.2.13::23::SOCKET
      model: RC-1SP4T-A18
    inputs:
      driver: minicircuits-rc
      address: TCPIP::192.0.2.14::23::SOCKET
      model: RC-2SP6T-A12
    spdt:
      driver: minicircuits-rc
      address: TCPIP::192.0.2.15::23::SOCKET
      model: RC-8SPDT-A18
  generator:
    driver: scpi-generator
    address: TCPIP::192.0.2.16::5025::SOCKET
    power: -10 dBm               # the attenuator takes it down to the levels above
  voltmeter:
    driver: hp-8508a
    address: GPIB0::8::INSTR     # uses NI-VISA or Keysight IO Libraries; `visa_library: "@ivi"` insists on it
    # prologix: TCPIP::192.0.2.30::1234::SOCKET   # or through this adapter; on USB, ASRL3::INSTR for COM3
  digitizer:
    driver: keysight-infiniivision
    address: TCPIP::192.0.2.17::5025::SOCKET
    sample_rate: 500 MHz
    record_length: 1000000       # samples to one trigger: the scope's memory per channel
    fft_size: 512                # channels are sample_rate / fft_size wide
    # range: 200 mV              # peak; without it each run finds its own range and holds it
  thermometer:
    driver: lakeshore
    address: TCPIP::192.0.2.18::7777::SOCKET
    input: A

# A route carries the source to the receiver's inputs. The shipped sequences use input1, input2
# and both; verify uses every route. Its fixture is the transmission from the attenuator's input,
# with the attenuator at 0 dB, to the two inputs. Each error in it goes straight into c.
routes:
  input1:
    switches: {select.A: 1, inputs.A: 1, inputs.B: 4}
    fixture: ideal
  input2:
    switches: {select.A: 2, inputs.A: 4, inputs.B: 1}
    fixture: ideal
  both:
    switches: {select.A: 3, inputs.A: 2, inputs.B: 2}
    fixture: ideal
    # Better, one of:
    # fixture: {loss: 1.5 dB}                      # on every route, before fixture-swap
    # fixture: {measured: fixture.csv}             # on every route; from: polbench run fixture-swap
    # fixture: {touchstone: both.s3p, ports: "1:2,3", uncertainty: {gain: 0.02 dB, phase: 0.2 deg}}
    # fixture:
    #   return_loss: 18 dB                         # at the cables' ends; 15 dB is assumed
    #   input1: {gain: -3.3 dB, phase: 0 deg, delay: 4.1 ns}
    #   input2: {gain: -3.4 dB, phase: 0 deg, delay: 4.3 ns}
  quadrature:
    switches: {select.A: 4, inputs.A: 3, inputs.B: 3}
    fixture: ideal

# Paths are the connections around a route. Leave out what your bench does not switch. In place of
# switches, any path or route can have a prompt for the operator:  prompt: Swap the two cables
paths:
  noise: {switches: {spdt.A: 1}}                   # transmission: from the source to the attenuator
  generator: {switches: {spdt.A: 2}, transmission: {gain: -6 dB}}
  reference: {transmission: {gain: -6 dB}}         # from the generator to the voltmeter's input A
  digitizer: {switches: {spdt.B: 1, spdt.C: 1}}
  output1: {switches: {spdt.B: 2, spdt.C: 2, spdt.D: 1}}   # transmission: from output 1 to input B
  output2: {switches: {spdt.B: 2, spdt.C: 2, spdt.D: 2}}
  straight: {switches: {spdt.E: 1}}
  swapped: {switches: {spdt.E: 2}}                 # the cables to the two inputs change places
  receiver: {switches: {spdt.F: 1}}
  bypass: {switches: {spdt.F: 2}}                  # each input's cable joins its output's cable

# Standard uncertainties (k = 1). These are the defaults: replace them with your own.
uncertainty:
  enr: 0.1 dB
  attenuator: 0.1 dB             # of each setting other than 0 dB ...
  attenuator_per_10db: 0.1 dB    # ... plus this much for each 10 dB, unless a table is given
  temperature: 1 K
  generator: 0.5 dB
  voltmeter_gain: 0.1 dB         # common to all readings
  voltmeter_phase: 1 deg
  voltmeter_linearity_gain: 0.05 dB     # different for each element of c
  voltmeter_linearity_phase: 0.5 deg
  reflection: -40 dB             # of each reflection in a Touchstone or ENR file
  digitizer_crosstalk: -40 dB
  # compression: 0.01 dB         # if you know the receiver's linearity; else each run bounds it
