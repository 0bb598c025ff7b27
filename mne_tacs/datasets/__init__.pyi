from . import sass

__all__ = ["sass"]
