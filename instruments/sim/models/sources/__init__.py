"""Simulated generators, and the supplies and relays that switch a noise diode."""
