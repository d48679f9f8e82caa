"""Ways to run a network, behind one small protocol."""
