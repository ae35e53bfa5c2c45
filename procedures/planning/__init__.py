"""From a sequence file and a bench to a plan that has been checked in full.

Nothing here opens an instrument or a database.
"""
