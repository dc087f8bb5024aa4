"""The base of the families in which one component is the whole model."""

from collections.abc import Mapping
from typing import ClassVar

from bayes_ss.data.sample import Sample
from bayes_ss.errors import ModelError, listing
from bayes_ss.system.parts import Part, family_part
from bayes_ss.system.problem import Problem


class WholeModelProblem(Problem):
    instead_of_adding: ClassVar[str]  # what a user can do in place of adding to the component

    def __init__(
        self,
        parts: Mapping[str, Part],
        sample: Sample,
        steps: int | None = None,
        scaled_to: int | None = None,
    ) -> None:
        if len(parts) > 1:
            own = family_part(parts)
            others = [type(part).__name__ for part in parts.values() if part is not own]
            raise ModelError(
                f"{type(own).__name__} is a whole model, so {listing(others, quote=False)} cannot "
                f"be added to it. " + self.instead_of_adding
            )
        super().__init__(parts, sample, steps, scaled_to)
