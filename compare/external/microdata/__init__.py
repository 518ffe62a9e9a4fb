"""Tables of lives from other simulators, as arrays."""
