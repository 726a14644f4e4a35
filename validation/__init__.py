"""Checks of Levitate's numbers against theory and other programs, for any solver and any objective."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
