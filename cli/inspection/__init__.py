"""The command that shows how a file is read."""
