"""Users' data in and results out.

Importing, applying a calibration, exporting, and the folder that `polbench init` writes are here.
"""
