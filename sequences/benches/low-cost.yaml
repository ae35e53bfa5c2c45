# A low-cost bench: an oscilloscope, a noise source, a splitter, two 50 ohm loads and a person.
# Edit the address, then:  polbench check --bench bench.yaml
# Measure the splitter and cables with  polbench run fixture-swap,  and calibrate with  polbench run step-b

name: Low-cost bench
laboratory: Your laboratory and its address

device:                          # the receiver under test
  name: Two-channel receiver
  serial: "0001"
  band: [40 MHz, 60 MHz]
  max_input: -10 dBm
  # conversion: {lo: 1370 MHz, sideband: upper}    # if the outputs are at another frequency
  # image_rejection: 40 dB       # with a conversion; 15 dB is assumed
  # input_match: inputs.s2p      # or {return_loss: 14 dB, isolation: 30 dB}; 10 dB and 20 dB are assumed

temperature: 296 K               # of the splitter, cables and loads
# uncertainty: {compression: 0.02 dB}    # if the noise stays 20 dB under the receiver's 1 dB compression point

instruments:
  noise_source:
    driver: manual               # or aimtti-pl, relay or commands, to switch it for you
    enr: noise-source.enr
  digitizer:
    driver: rigol-ds1000z        # or red-pitaya, or keysight-infiniivision
    address: TCPIP::192.0.2.21::5555::SOCKET
    sample_rate: 500 MHz         # the scope's inputs are 1 Mohm: fit 50 ohm feed-through loads
    record_length: 600000
    fft_size: 512

# The run shows each prompt, with the source off, and waits for Enter.
routes:
  input1:
    prompt: Connect the noise source to input 1's cable, and a load to input 2's
    fixture: ideal               # on all three, state the loss first, such as  fixture: {loss: 0.5 dB}
                                 # and after fixture-swap write  fixture: {measured: fixture.csv}
  input2:
    prompt: Connect the noise source to input 2's cable, and a load to input 1's
    fixture: ideal
  both:
    prompt: Connect the noise source through the splitter to both cables
    fixture: ideal

paths:
  straight: {prompt: Put cable 1 on the receiver's input 1 and cable 2 on its input 2}
  swapped: {prompt: Put cable 1 on the receiver's input 2 and cable 2 on its input 1}
