"""The sections that describe the result of ``Auto``."""

from functools import cached_property

import pandas as pd

from bayes_ss.auto.automatic import Auto
from bayes_ss.auto.mixture import Mixture, options_of, sample_in
from bayes_ss.data.timeline import label
from bayes_ss.report import figures, markup
from bayes_ss.report.markup import Reading, paragraph
from bayes_ss.report.sections import Sections, built, component_pictures, observed, titled
from bayes_ss.workflows.splits import Splits

_HELD_BACK_PATHS = 1000
_MEMBERS = (
    "The forecast pools paths from these models, in proportion to their weights. A member weighs "
    "more the better it predicts the data. Its name gives the scale that it works on, its trend "
    "and its seasonal pattern; AR(1) adds swings that fade."
)


class MixtureSections:
    """They answer as ``Sections`` do. One-step errors are those of the weightiest member."""

    sampled = True

    def __init__(self, mixture: Mixture) -> None:
        self.mixture = mixture
        self.sample = sample_in(mixture)
        self.data = observed(mixture)
        holidays, self._transform = options_of(mixture)
        self._auto = Auto(holidays)
        self._first_name = str(mixture.weights.index[0])

    @cached_property
    def _first(self) -> Sections:
        return Sections(self.mixture.members[self._first_name], is_member=True)

    def facts(self) -> dict[str, str]:
        [(name, values)] = self.data.items()
        span = f"{label(values.index[0])} to {label(values.index[-1])}"
        return {
            "Model": f"{self._auto!r}, a weighted mixture of {len(self.mixture.weights)}",
            "Weightiest": f"{self._first_name} ({self.mixture.weights.iloc[0]:.0%})",
            "Data": f"{name}, {span}; {values.count()} observations",
        }

    def splits(self) -> Splits:
        y = self.sample.to_pandas(self.sample.values)
        options = {"draws": _HELD_BACK_PATHS}
        return Splits(self._auto, y, self.sample.X, self._transform, "mle", options)

    def verdict(self) -> list[Reading]:
        return self._first.verdict()

    def all(self) -> dict[str, list[str]]:
        whose = [paragraph(f"This is of the weightiest member: {self._first_name}.")]
        builders = {
            "Members and weights": self._members,
            "Fit over the data": lambda: whose + self._fit(),
            "Components": self._components,
            "Coefficients": lambda: whose + self._coefficients(),
            "Residual checks": lambda: whose + self._first.residuals_section(),
            "Outliers and breaks": self._outliers,
        }
        if self._first.result.coefficients().empty:
            del builders["Coefficients"]
        return built(builders)

    def _members(self) -> list[str]:
        return [paragraph(_MEMBERS), markup.table(self.mixture.weights.to_frame(), "member")]

    def _fit(self) -> list[str]:
        words = "The interval is wide at each outlier and break, which were found with hindsight."
        events = [paragraph(words)] if len(self.mixture.outliers()) else []
        return self._first.fit_section() + events

    def _components(self) -> list[str]:
        words = (
            "Each is in the data's units, is estimated from all the data and all the members, and "
            "has a 95% interval. But for the slope, they add up to the data."
        )
        return [paragraph(words), *component_pictures(self.mixture.components())]

    def _coefficients(self) -> list[str]:
        parts = [markup.table(titled(self._first.result.coefficients()), "regressor")]
        if self.mixture.summary()["scale"].iloc[0] != "levels":
            parts.append(paragraph("They are effects on the logarithm, so 0.01 is about 1%."))
        return parts

    def _outliers(self) -> list[str]:
        found = self.mixture.outliers()
        if found.empty:
            return [paragraph("No outlier or break had to be allowed for.")]
        words = (
            "An outlier is one odd value, and a break is a lasting change of level. The members "
            "allow for these, and where there are several, the forecast for more like them."
        )
        [(name, values)] = self.data.items()
        kinds = found["kind"].replace({"outlier": "pulse", "break": "level_shift"})
        table = pd.DataFrame({"kind": found["kind"].to_numpy(object)}, pd.Index(found["date"]))
        return [
            paragraph(words),
            figures.events(name, values, found.assign(kind=kinds)),
            markup.table(table, "date"),
        ]
