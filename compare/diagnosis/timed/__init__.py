"""The parts of the diagnosis that read lists of events and visits."""
