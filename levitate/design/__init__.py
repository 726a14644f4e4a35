"""Parametrisation, objectives, the adjoint gradient and the optimiser."""
