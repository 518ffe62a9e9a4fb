"""`mcwr fit`: from interviews to expectancies with intervals."""
