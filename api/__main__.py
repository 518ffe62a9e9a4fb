"""`python -m mcwr` runs the command."""

from .cli.main import main

main()
