"""Simulated thermometers and rotators."""
