"""What the bench's files say about the signals, with no instrument at hand.

That is the injection and level of each setting, the digitizer's channels, and captures as a table to solve.
"""
