"""Simulated oscilloscopes, and the Red Pitaya."""
