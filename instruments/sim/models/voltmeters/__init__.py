"""Simulated vector voltmeters and network analysers."""
