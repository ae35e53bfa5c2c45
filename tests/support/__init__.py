"""What several tests share: simulated benches, synthetic tables and scripted instruments.

The benchmarks use these too. Nothing here is a test.
"""
