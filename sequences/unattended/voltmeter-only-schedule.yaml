# Recalibration on a timetable. Paths are relative to this file.
#   polbench schedule schedule.yaml --list    checks the jobs' files and shows the next slots
#   polbench schedule schedule.yaml           runs until it is stopped
#   polbench schedule schedule.yaml --once    does what is due, for cron or Task Scheduler
#   polbench schedule schedule.yaml --now nightly     recalibrates and publishes that job now
#   polbench schedule schedule.yaml --test-message    tries the notifications
# A new job runs at once, and then at its slots.
database: logs/polbench.db          # the same one, from whichever folder the schedule is started
jobs:
  - name: nightly                   # the database knows the job by this, so keep it
    cron: "30 2 * * *"              # minute, hour, day of month, month, day of week
    timezone: UTC                   # or Europe/Berlin, America/New_York, ...
    # every: 6 h                    # in place of cron
    bench: bench.yaml
    sequence: sequences/step-c.yaml # a file, or a shipped name
    # parameters: {repeats: 8}
    limits: limits.yaml
    # outright_pass: yes            # count a conditional pass as outside the limits

    publish: calibration.json       # the newest calibration that passed, for other software
    # notify: POLBENCH_NOTIFY       # an environment variable with an apprise URL; never the URL itself
    # heartbeat: POLBENCH_HEARTBEAT # one with a monitor's URL, which is called after each slot that passes
    # retry_after: 30 min           # try a slot that failed again, up to three times
