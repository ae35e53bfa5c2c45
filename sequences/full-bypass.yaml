description: As full, then the digitizer alone on the same range, so that steps b and c compare closely and in gain ratio too.
parameters:
  repeats: 4
  records: 4
  points: 11
steps:
  - include: {sequence: full, with: {repeats: $repeats, records: $records, points: $points}}
  - include: {sequence: digitizer, with: {points: $points}}
