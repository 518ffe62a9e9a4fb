"""What a panel shows, beside what a fit expects of the same people."""
