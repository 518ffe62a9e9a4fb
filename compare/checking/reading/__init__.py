"""From a table of results to what each of its numbers claims to be."""
