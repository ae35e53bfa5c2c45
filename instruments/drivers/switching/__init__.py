"""Attenuators, switch boxes, and what isolates an analyser's tone."""
