description: c and N with the feed included, from a linear source at several angles, upright and then turned over.
parameters:
  route: antenna
  angles: [0 deg, 15 deg, 30 deg, 45 deg, 60 deg, 75 deg, 90 deg, 105 deg, 120 deg, 135 deg, 150 deg, 165 deg]
  leave_out: []      # "turned" skips the turn-over on a bench that has one
  weaker: none       # an attenuation such as 6 dB, for one more capture at each angle that tests for compression
  repeats: 2         # the second round goes backwards, so that drift cancels and shows
  records: 8
  off_records: 2
  attenuator: auto
steps:
  - {route: $route}
  - repeat:
      times: $repeats
      steps:
        - sweep:
            name: side
            over: sides
            without: $leave_out
            steps:
              - sweep:
                  name: angle
                  values: $angles
                  steps:
                    - {side: $side, angle: $angle, attenuator: $attenuator}
                    - {source: off, capture: {state: off, records: $off_records}}
                    - {source: noise, capture: {state: $angle $side, records: $records}}
                    - sweep:
                        name: level
                        values: $weaker
                        without: none
                        steps:
                          - {attenuator: $level, capture: {state: $angle $side at $level, records: $records}}
  - {side: upright, source: off, attenuator: $attenuator}
  - include: {sequence: diode, if_bench_has: internal_diode, with: {records: $records}}
  - {source: off, attenuator: auto}
