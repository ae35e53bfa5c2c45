"""Software-defined radios, and the protocols that reach them."""
