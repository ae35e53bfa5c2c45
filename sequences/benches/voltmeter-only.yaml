# A generator, two switches and a vector voltmeter: enough to read c directly.
# Edit every address, then:  polbench vvm --bench bench.yaml --frequency 136MHz
# A splitter sends the tone to the voltmeter's input A and, through a fixed pad, to switch A.

name: Voltmeter bench
laboratory: Your laboratory and its address

device:                          # the receiver under test
  name: Two-channel receiver
  serial: "0001"
  band: [126 MHz, 146 MHz]
  max_input: -10 dBm             # no plan may put more than this into an input
  # input_match: inputs.s2p      # or {return_loss: 14 dB, isolation: 30 dB}; 10 dB and 20 dB are assumed

levels:
  tone: -60 dBm                  # at the receiver's inputs; keep well below compression

instruments:
  switches:
    spdt:
      driver: minicircuits-rc    # absorptive, so that the idle input and output see 50 ohm
      address: TCPIP::192.0.2.15::23::SOCKET
      model: RC-2SPDT-A18
  generator:
    driver: scpi-generator
    address: TCPIP::192.0.2.16::5025::SOCKET
    power: 0 dBm                 # the most; it is lowered to give the level above
  voltmeter:
    driver: hp-8508a             # or keysight-pna, which needs no generator
    address: GPIB0::8::INSTR     # uses NI-VISA or Keysight IO Libraries; `visa_library: "@ivi"` insists on it
    # prologix: TCPIP::192.0.2.30::1234::SOCKET   # or through this adapter; on USB, ASRL3::INSTR for COM3

routes:                          # the fixture is the transmission from switch A to each input
  input1:
    switches: {spdt.A: 1}
    fixture: ideal               # better:  fixture: {input1: {gain: -0.4 dB, delay: 5.1 ns}}
  input2:
    switches: {spdt.A: 2}
    fixture: ideal

paths:
  generator: {transmission: {gain: -46 dB}}        # the splitter and the pad
  reference: {transmission: {gain: -6 dB}}         # from the generator to input A
  output1: {switches: {spdt.B: 1}}                 # transmission: from output 1 to input B
  output2: {switches: {spdt.B: 2}}
