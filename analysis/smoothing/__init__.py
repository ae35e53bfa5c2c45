"""A smooth model of c across frequency, whose detail the data choose.

Each real series is a spline plus the features that the data prove: echoes, steps and resonances. Channels
that no such curve explains keep their own values.
"""
