"""Why external microdata fail: the usual causes, and which of them the lives single out."""
