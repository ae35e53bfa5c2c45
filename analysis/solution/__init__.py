"""What a solver gives: the calibration record, and what follows from it alone.

That is its flags, the table of methods, its delay, and its values between its own frequencies.
"""
