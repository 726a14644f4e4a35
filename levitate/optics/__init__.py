"""Beams, the multipole basis, generators of motion and detectors."""
