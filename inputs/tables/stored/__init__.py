"""Files that are not text: archives, and the formats of other programs."""
