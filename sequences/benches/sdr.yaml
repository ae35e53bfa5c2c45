# A radio bench: a two-channel software-defined radio, a noise source, a splitter, two 50 ohm loads and a person.
# Edit the band and the digitizer, then:  polbench check --bench bench.yaml
# Measure the splitter and cables with  polbench run fixture-swap,  and calibrate with  polbench run step-b

name: Radio bench
laboratory: Your laboratory and its address

device:                          # the receiver under test, which may be the radio itself
  name: Two-channel receiver
  serial: "0001"
  band: [404 MHz, 412 MHz]       # keep it within the middle 80 % of the radio's span
  max_input: -15 dBm
  # conversion: {lo: 1000 MHz, sideband: upper}    # if a mixer comes before the radio
  # input_match: inputs.s2p      # or {return_loss: 14 dB, isolation: 30 dB}; 10 dB and 20 dB are assumed

temperature: 296 K               # of the splitter, cables and loads
# uncertainty: {compression: 0.02 dB}    # if the noise stays 20 dB under the receiver's 1 dB compression point

instruments:
  noise_source:
    driver: manual               # or aimtti-pl, relay or commands, to switch it for you
    enr: noise-source.enr
  digitizer:
    # Your flowgraph joins both channels with Streams to Vector, and ends in one ZMQ PUB Sink: complex, with
    # a vector length of 2 and Pass Tags on. Switch its automatic gain off, and leave it running.
    driver: gnuradio-zmq         # needs:  pip install 'polbench[zmq]'
    address: tcp://192.0.2.21:5555       # tcp://127.0.0.1:5555 if the flowgraph runs on this computer
    # Or let polbench set the radio up. It then chooses the gain, unless you add one, such as  gain: 40 dB
    #   driver: soapysdr   with   address: driver=uhd,serial=31E6C2A    (a B210; also driver=lime or bladerf)
    #   driver: ad9361     with   address: ip:192.168.2.1               (a two-channel Pluto, or an FMCOMMS)
    sample_rate: 10 MHz          # with gnuradio-zmq, this and the centre must be what the flowgraph sets
    centre_frequency: 408 MHz    # the five channels at the centre are left out
    record_length: 1048576
    fft_size: 128
    # iq_rejection: 45 dB        # how far down the I/Q image is; 30 dB is assumed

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
