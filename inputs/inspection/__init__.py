"""How a file is read, as the readers themselves tell it."""
