"""Published layouts, brought to one shape: a row for each age of each population."""
