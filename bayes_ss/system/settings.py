"""How a posterior is to be sampled."""

from dataclasses import dataclass
from typing import Any

from bayes_ss.errors import ModelError, choice, is_number, seed_from, whole_number

SAMPLING_METHODS = ("nuts", "importance")
METHOD_NAMES = {
    "mle": "maximum likelihood",
    "nuts": "NUTS",
    "importance": "importance sampling",
    "gibbs": "Gibbs sampling",
}


@dataclass(frozen=True)
class Settings:
    """The arguments of ``Model.sample`` that a sampler needs."""

    draws: int
    tune: int
    chains: int
    cores: int | None
    target_accept: float | None
    nuts_sampler: str
    progressbar: bool
    seed: int
    method: str = "nuts"

    @classmethod
    def checked(
        cls,
        draws: Any = 1000,
        tune: Any = 1000,
        chains: Any = 4,
        cores: Any = None,
        target_accept: Any = None,
        nuts_sampler: Any = "nutpie",
        progressbar: Any = True,
        random_seed: Any = None,
        method: Any = "nuts",
    ) -> "Settings":
        """From the arguments of ``Model.sample``."""
        choice(method, "method", SAMPLING_METHODS)
        choice(nuts_sampler, "nuts_sampler", ["nutpie", "pymc"])
        if not (target_accept is None or (is_number(target_accept) and 0 < target_accept < 1)):
            raise ModelError(f"target_accept must lie between 0 and 1, not {target_accept!r}.")
        return cls(
            whole_number(draws, "draws"),
            whole_number(tune, "tune"),
            whole_number(chains, "chains"),
            None if cores is None else whole_number(cores, "cores"),
            target_accept,
            nuts_sampler,
            bool(progressbar),
            seed_from(random_seed),
            method,
        )

    def options(self) -> dict[str, Any]:
        """The keywords that PyMC and nutpie share."""
        return {
            "draws": self.draws,
            "tune": self.tune,
            "chains": self.chains,
            "cores": self.cores,
            "target_accept": self.target_accept,
        }
