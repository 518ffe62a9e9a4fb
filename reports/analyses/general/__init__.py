"""Parts of the report that have no command of their own."""
