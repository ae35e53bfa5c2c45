"""Oscilloscopes and the Red Pitaya, which give real samples in volts."""
