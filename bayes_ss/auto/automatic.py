"""``Auto``, which stands where a model does."""

from dataclasses import dataclass, replace
from typing import Any, NoReturn

from bayes_ss.aliases import Seed
from bayes_ss.auto.mixture import Mixture
from bayes_ss.auto.search import find_members
from bayes_ss.components.holidays import Holidays
from bayes_ss.components.spelling import as_call
from bayes_ss.data.sample import Sample
from bayes_ss.errors import DataError, ModelError, listing, suggestion
from bayes_ss.messages import Y
from bayes_ss.system.settings import Settings

_OF_OTHER_SAMPLERS = ["tune", "progressbar", "target_accept", "nuts_sampler", "method"]


@dataclass(frozen=True, repr=False)
class Auto:
    """An automatic forecast: a weighted mixture of structural models that suit the data.

    Its members differ in their trend, their seasonals and their short-run autocorrelation, and in
    taking levels or logs. Small counts get a negative binomial law. The seasonals come from the
    dates, any ``X`` gets a regression, and outliers and breaks are found and allowed for.

    Parameters
    ----------
    holidays : str, dict or Holidays, optional
        A calendar whose holidays each get an effect: a country's code such as ``"US"``, or a dict
        from your own names to their dates. A ``Holidays`` can also choose names and a window.

    Examples
    --------
    >>> best = bs.Auto().sample(bs.datasets.load("air_passengers"), random_seed=1)
    >>> best.summary()["scale"].iloc[0]
    'logs'
    >>> best.forecast("1961-12").draws.shape
    (4, 1000, 12)
    """

    holidays: Any = None

    def __post_init__(self) -> None:
        self._shrunken_holidays()  # refuses an unknown calendar

    def __repr__(self) -> str:
        return as_call(self)

    def __add__(self, other: object) -> NoReturn:
        raise ModelError(
            "Auto chooses its own components, so none can be added. Pass regressors as X, and "
            "holidays as Auto(holidays=...)."
        )

    __radd__ = __add__

    def _shrunken_holidays(self) -> Holidays | None:
        if self.holidays is None:
            return None
        given = self.holidays if isinstance(self.holidays, Holidays) else Holidays(self.holidays)
        return replace(given, prior="normal", name=None)

    def _mixture(self, y: Any, X: Any, transform: str | None, settings: Settings) -> Mixture:
        sample = Sample.read(y, X, transform).with_opening()
        if len(sample.series) > 1:
            raise DataError(
                "Auto takes one series, but "
                + Y
                + f" has the columns {listing(sample.series)}. Choose one, or use fit_many."
            )
        holidays = self._shrunken_holidays()
        groups, events, zeros = find_members(sample, holidays, transform, settings.cores)
        shape = settings.chains, settings.draws
        return Mixture(sample, holidays, transform, groups, events, shape, settings.seed, zeros)

    def fit(
        self,
        y: Any,
        X: Any = None,
        *,
        transform: str | None = None,
        random_seed: Seed = 0,
        draws: int = 4000,
    ) -> Mixture:
        """The same mixture as ``sample`` gives, with a fixed seed unless you pass another.

        Parameters
        ----------
        y : Series or array
            The observations, with NaN for missing values. Without dates there are no seasonals.
        X : DataFrame, Series or array, optional
            Regressors, matched to ``y`` by date. Rows past the end of ``y`` serve forecasts.
        transform : {"log", "none"}, optional
            Keeps to the members in logs, or to the others. By default there are both.
        random_seed : int, Generator or None, default 0
            For the paths. The members and their weights do not depend on it.
        draws : int, default 4000
            How many paths a forecast has.

        Returns
        -------
        Mixture
            The members and their weights, with the forecasts and components of the whole.
        """
        settings = Settings.checked(draws=draws, chains=1, random_seed=random_seed)
        return self._mixture(y, X, transform, settings)

    def sample(
        self,
        y: Any,
        X: Any = None,
        *,
        transform: str | None = None,
        draws: int = 1000,
        chains: int = 4,
        random_seed: Seed = None,
        cores: int | None = None,
        **options: Any,
    ) -> Mixture:
        """Find each member's posterior and weight.

        Parameters
        ----------
        y : Series or array
            The observations, with NaN for missing values. Without dates there are no seasonals.
        X : DataFrame, Series or array, optional
            Regressors, matched to ``y`` by date. Rows past the end of ``y`` serve forecasts.
        transform : {"log", "none"}, optional
            Keeps to the members in logs, or to the others. By default there are both.
        draws, chains : int, default 1000 and 4
            A forecast has ``chains`` times ``draws`` independent paths.
        random_seed : int or Generator, optional
            Makes the paths repeatable. The members and their weights do not depend on it.
        cores : int, optional
            How many cores to use. By default, all.
        **options
            The other arguments of ``Model.sample``, so that the same call serves both. They are
            checked and have no effect, since there is no Markov chain.

        Returns
        -------
        Mixture
            The members and their weights, with the forecasts and components of the whole.
        """
        for name in options.keys() - set(_OF_OTHER_SAMPLERS):
            known = ["transform", "draws", "chains", "random_seed", "cores", *_OF_OTHER_SAMPLERS]
            raise ModelError(f"sample takes no '{name}'. {suggestion(name, known)}")
        settings = Settings.checked(
            draws=draws, chains=chains, cores=cores, random_seed=random_seed, **options
        )
        return self._mixture(y, X, transform, settings)
