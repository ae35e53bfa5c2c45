"""The check of a bench's instruments and wiring, before a run relies on them.

It names what is wrong without knowing the receiver's c, and logs nothing.
"""
