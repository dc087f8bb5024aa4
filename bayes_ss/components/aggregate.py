"""A series that is observed only over periods longer than a step."""

from dataclasses import dataclass, field
from typing import Any

from bayes_ss.components.base import Component
from bayes_ss.data.periods import HOWS, Aggregation, checked_period
from bayes_ss.errors import ModelError, choice
from bayes_ss.messages import keyword
from bayes_ss.system.aggregation import CumulatorBlock
from bayes_ss.system.blocks import Block
from bayes_ss.system.context import Context
from bayes_ss.system.parts import Aggregating


@dataclass(frozen=True, repr=False)
class Aggregate(Component, Aggregating):
    """Says that a column of ``y`` has one value for each period, such as a quarter among months.

    The other components describe that series at every step, and it is reported so under this
    component's name. A value may be dated at the start or at the end of its period. Results date it
    at the last step, and are NaN at the others.

    Parameters
    ----------
    series : label or list of labels
        The columns of ``y`` that are aggregated.
    over : str, DateOffset or int
        The period: ``"day"``, ``"week"``, ``"month"``, ``"quarter"``, ``"year"``, a pandas
        frequency such as ``"YS-APR"``, or a number of steps counted from the first. Each step
        belongs wholly to the period of its date.
    how : {"sum", "mean", "last", "growth"}, default "sum"
        What the value is of its steps. With ``"growth"`` the steps are changes in a logarithm, and
        the value is the change in the period's mean of it: Mariano and Murasawa's weights, which
        for a quarter are 1/3, 2/3, 1, 2/3 and 1/3 on the last five months.

    Examples
    --------
    >>> gdp = bs.datasets.load("us_macro")["gdp"]
    >>> yearly = gdp.resample("YS").mean().reindex(gdp.index)
    >>> model = bs.LocalLinearTrend(0) + bs.Aggregate("gdp", "year", how="mean")
    >>> model.fit(yearly).components()["aggregate"].mean.count()
    np.int64(204)
    """

    series: Any = field()
    over: Any
    how: str = "sum"

    default_name = "aggregate"

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.series is None:
            raise ModelError("Aggregate needs a column of y, as in Aggregate('gdp', 'quarter').")
        self._set("over", checked_period(self.over))
        choice(self.how, "how", HOWS)

    def _default_names(self) -> list[str]:
        return [self.default_name, f"{self.default_name}_{self.series[0]}".replace("/", "_")]

    def _aggregations(self) -> list[Aggregation]:
        return [Aggregation(name, self.over, self.how) for name in self.series]

    def block(self, context: Context) -> Block:
        sample = context.sample
        if not set(self._aggregations()) <= set(sample.aggregations):
            raise ModelError(
                "Aggregate cannot be used here. Join it to a sum of components with +."
            )
        if sample.transform == "log" and self.how != "last":
            raise ModelError(
                f"The logarithm of a {self.how} is not the {self.how} of the logarithms, so "
                "Aggregate cannot take " + keyword("transform", "log") + ". Model the levels. Or "
                "take logs yourself and use how='mean', which treats the value as a geometric mean."
            )
        return CumulatorBlock(context, [sample.weights[row] for row in context.rows])
