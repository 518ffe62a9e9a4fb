"""Tests of what other programs produced."""
