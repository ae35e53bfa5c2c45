# This file recalibrates the receiver at fixed times, which are called slots. Paths are relative to this file.
#   polbench schedule schedule.yaml --list    checks the jobs' files and shows the next slots
#   polbench schedule schedule.yaml           runs until it is stopped
#   polbench schedule schedule.yaml --once    runs the jobs that are due, for cron or Task Scheduler
#   polbench schedule schedule.yaml --now nightly     recalibrates and publishes that job now
#   polbench schedule schedule.yaml --test-message    sends a test notification
# A new job runs immediately, and after that at its slots.
database: logs/polbench.db          # the schedule must always use the same database
jobs:
  - name: nightly                   # if you change the name, it becomes a new job
    cron: "30 2 * * *"              # minute, hour, day of month, month, day of week
    timezone: UTC                   # or Europe/Berlin, America/New_York, ...
    # every: 6 h                    # an interval, instead of cron
    bench: bench.yaml
    sequence: sequences/step-c.yaml # a file, or the name of a shipped sequence
    # parameters: {repeats: 8}
    limits: limits.yaml
    # outright_pass: yes            # count a conditional pass as outside the limits

    publish: calibration.json       # the newest calibration that passed, for other software
    # notify: POLBENCH_NOTIFY       # the name of an environment variable that holds an apprise URL
    # heartbeat: POLBENCH_HEARTBEAT # a variable that holds a monitor's URL, to call after each slot that passes
    # retry_after: 30 min           # retry a failed slot after this time, up to three times
