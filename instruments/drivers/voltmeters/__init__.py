"""Vector voltmeters and network analysers."""
