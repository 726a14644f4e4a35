"""Scattering solvers: multipole coefficients in, multipole coefficients out."""
