"""Exact fields, balls, named steps and roots, and the way out to sympy. Knows no chains."""
