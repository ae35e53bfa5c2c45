"""Simulated software-defined radios."""
