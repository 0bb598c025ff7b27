"""The former home of two functions of `_linalg`."""

from ._linalg import principal_components, remove_components

__all__ = ["principal_components", "remove_components"]
