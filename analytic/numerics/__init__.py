"""The recursions behind the exact results."""
