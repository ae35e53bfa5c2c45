# A network analyser, a pad, two 50 ohm loads and a person: enough to read c directly.
#   port 1 -- cable -- pad -- one input   [receiver]   one output -- cable -- port 2
# Edit the address and the pad, then:  polbench vvm --bench bench.yaml

name: Network analyser bench
laboratory: Your laboratory and its address

device:                          # the receiver under test; it must not convert frequency
  name: Two-channel receiver
  serial: "0001"
  band: [126 MHz, 146 MHz]
  max_input: -10 dBm             # no plan may put more than this into an input
  # input_match: inputs.s2p      # or {return_loss: 14 dB, isolation: 30 dB}; 10 dB and 20 dB are assumed

levels:
  tone: -60 dBm                  # the most at the receiver's inputs; keep well below compression

instruments:
  voltmeter:
    driver: nanovna              # or nanovna-v2 (also the LiteVNA), or scpi-vna (Copper Mountain, ENA, R&S)
    address: ASRL/dev/your-port::INSTR    # such as ASRL/dev/ttyACM0::INSTR, or ASRL3::INSTR for COM3
    power: 0 dBm                 # a NanoVNA's level is fixed, so state the most that yours gives
    # through: through.s2p       # first:  polbench vvm --bench bench.yaml --through through.s2p
  tone_isolator:                 # a NanoVNA cannot switch its tone off; remove this with scpi-vna
    driver: manual               # or relay, or serial-relay, for a switch after port 1

# The run shows each prompt and waits for Enter. No cable lies between the pad and an input, so the
# routes have no loss and no phase. The return loss is that of the pad and the load, which nothing couples.
routes:
  input1:
    prompt: "Connect input1: the pad to input 1, and a load to input 2"
    fixture: {input1: {gain: 0 dB, phase: 0 deg}, return_loss: 20 dB, isolation: 100 dB}
  input2:
    prompt: "Connect input2: the pad to input 2, and a load to input 1"
    fixture: {input2: {gain: 0 dB, phase: 0 deg}, return_loss: 20 dB, isolation: 100 dB}

# The through includes the two cables. Each transmission here is only what you add to them.
paths:
  generator:
    transmission: {gain: -60 dB} # the pad; add its delay, or its touchstone file, for c's absolute phase
  output1:
    prompt: "Connect output1: output 1 to port 2's cable, and a load to output 2"
    transmission: {gain: 0 dB, phase: 0 deg}       # add a pad if the output can exceed about -10 dBm
  output2:
    prompt: "Connect output2: output 2 to port 2's cable, and a load to output 1"
    transmission: {gain: 0 dB, phase: 0 deg}
