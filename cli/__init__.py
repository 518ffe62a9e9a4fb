"""The `mcwr` command: arguments and printing."""
