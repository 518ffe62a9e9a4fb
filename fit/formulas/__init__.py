"""Formulas, and the coefficients that they call for."""
