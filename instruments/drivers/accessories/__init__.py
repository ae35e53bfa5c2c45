"""Thermometers and rotators."""
