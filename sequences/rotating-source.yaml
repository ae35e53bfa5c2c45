description: c and N with the feed included, from a linear source at several angles, upright and then turned over.
parameters:
  route: antenna
  angles: [0 deg, 15 deg, 30 deg, 45 deg, 60 deg, 75 deg, 90 deg, 105 deg, 120 deg, 135 deg, 150 deg, 165 deg]
  leave_out: []      # "turned" skips the turn-over on a bench that has one
  weaker: none       # an attenuation such as 6 dB, for one more capture at each angle that tests for compression
  repeats: 2
  records: 8
  attenuator: auto
steps:
  - {route: $route}
  - sweep:
      name: side
      over: sides
      without: $leave_out
      steps:
        - sweep:
            name: angle
            values: $angles
            steps:
              # Repeats stay within one angle, so that the mount moves only once for each.
              - {side: $side, angle: $angle, source: off, attenuator: $attenuator, capture: {state: off, records: $records}}
              - repeat:
                  times: $repeats
                  steps:
                    - {source: noise, capture: {state: $angle $side, records: $records}}
              - sweep:
                  name: level
                  values: $weaker
                  without: none
                  steps:
                    - {attenuator: $level, capture: {state: $angle $side at $level, records: $records}}
  - include: {sequence: diode, if_bench_has: internal_diode, with: {records: $records}}
  - {source: off, attenuator: auto}
