"""Simulated attenuators and switch boxes."""
