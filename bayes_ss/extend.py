"""What is needed to write a new component. See ``docs/custom.md``."""

from bayes_ss.components.base import Component
from bayes_ss.system.blocks import Block, Context, Term, itself, squared
from bayes_ss.system.domains import REAL, SCALE, Domain
from bayes_ss.system.parameters import Guess, Prior, Profile, scale_guess

__all__ = [
    "REAL",
    "SCALE",
    "Block",
    "Component",
    "Context",
    "Domain",
    "Guess",
    "Prior",
    "Profile",
    "Term",
    "itself",
    "scale_guess",
    "squared",
]
