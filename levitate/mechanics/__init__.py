"""Forces, stiffness, information, modes and grid refinement."""
