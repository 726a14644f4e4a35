"""Checks of Levitate, or of another solver, against exact theory and other programs."""
