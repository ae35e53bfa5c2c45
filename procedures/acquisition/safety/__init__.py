"""Getting sources off when the run that switched them on could not: it died, hung, or lost its link.

`hazards` switches off, `unsafe_state` keeps account of what may still be on, and `off` is the command.
A run starts its `guard`, which waits in `guard_process` and, if it is needed, carries out the `rescue`.
"""
