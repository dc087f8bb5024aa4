"""What is needed to write a new component. See ``docs/custom.md``."""

from bayes_ss.components.base import Component
from bayes_ss.system.blocks import Block
from bayes_ss.system.context import Context
from bayes_ss.system.domains import REAL, SCALE, Domain
from bayes_ss.system.parameters import Guess, Prior, Profile, scale_guess
from bayes_ss.system.terms import Term, itself, squared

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

# The members that are public. The others of these classes are for the package itself.
_MEMBERS: dict[type, list[str]] = {
    Block: ["absorbs_constant", "add", "parameter", "report", "starts", "use"],
    Context: [
        "coefficient_labels",
        "index",
        "name",
        "regressors",
        "series",
        "series_axis",
        "steps",
    ],
    Profile: ["residuals", "spread", "step"],
    Domain: [],
    Guess: [],
    Prior: [],
    Term: [],
}
