"""The heuristics of the default recipe. `constants.py` has their constants, with the reasons."""

from ..._aliases import forward

__getattr__ = forward("_components.recommended")
