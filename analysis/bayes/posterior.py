"""Posterior draws of a model, and their summaries."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from analysis.arrays import Array, saturating
from analysis.bayes.priors import Priors, log_prior, positive_parameters, why_improper
from analysis.bayes.samplers import diagnose, exact_draws, gibbs_chains, grid_draws, reduces_to_shape
from analysis.errors import unknown
from analysis.estimate import Credible
from analysis.lifetime.family import RateFamily
from analysis.lifetime.fitting import Fit, checked_times, quantities_of, solution_of
from analysis.lifetime.intervals import normal_score
from analysis.lifetime.likelihood import Model
from analysis.lifetime.newton import maximise
from analysis.lifetime.quantities import Quantities, Quantity
from analysis.lifetime.rows import Rows, rows_of
from analysis.lifetime.solve import Solution, solution_at, starting_point
from analysis.notebook import NamedResults, records_table

# Vehtari et al. (2021), Bayesian Analysis 16, 667–718, ask for an R-hat of 1.01 and 400 effective draws. Many short
# chains reach 1.02 when all is well.
WORST_R_HAT = 1.05
FEWEST_DRAWS = 400


@dataclass(frozen=True, eq=False)
class Posterior:
    """Draws from a model's posterior, as `posterior` returns them. `draws` holds them by parameter.

    Attributes
    ----------
    method : str or None
        "exact", "grid" or "metropolis-within-gibbs". None without draws.
    r_hat : float or None
        The worst split R-hat, for Markov chains. `warning` says when it, or the number of draws, is not good enough.
    effective_draws : float
        How many independent draws these are worth.
    reason : str or None
        Why there are no draws.

    Examples
    --------
    >>> from analysis import Lifetimes, fit, posterior
    >>> data = Lifetimes.right_censored([310, 420, 480, 560, 640, 790])
    >>> belief = posterior(fit(data, "weibull"))
    >>> belief.method, sorted(belief.draws)
    ('exact', ['scale', 'shape'])
    """

    _quantities: Quantities = field(repr=False)
    _theta: Array = field(repr=False)
    method: str | None = None
    r_hat: float | None = None
    effective_draws: float = 0.0
    reason: str | None = None
    _clustered: bool = field(default=False, repr=False)

    @property
    def warning(self) -> str | None:
        """Why the draws should not be trusted, if the chains or the sample say so."""
        if self._clustered:
            return (
                "This posterior takes cells as independent, but some share a substrate, so it is too sure. "
                "The fit's own intervals allow for the substrates."
            )
        if self.r_hat is None or (self.r_hat <= WORST_R_HAT and self.effective_draws >= FEWEST_DRAWS):
            return None
        return (
            f"The chains have not converged (R-hat {self.r_hat:.2f}, {self.effective_draws:,.0f} effective draws), so "
            "this posterior cannot be trusted. The data say too little; gamma priors or a simpler model would help."
        )

    @property
    def draws(self) -> dict[str, Array]:
        return {quantity.name: drawn(quantity, self._theta) for quantity in self._quantities.parameters()}

    def summary(
        self, at: Sequence[float] = (), *, confidence: float = 0.95, entropy_c: float = 1.0
    ) -> dict[str, Credible]:
        """The quantities of `Fit.intervals`, but for the mode.

        Parameters
        ----------
        at : sequence of float
            Times at which survival and hazard are wanted too.
        confidence : float
            The level of the equal-tailed and highest-density intervals.
        entropy_c : float
            The c of the estimate under entropy loss, E[θ^−c]^(−1/c).

        Returns
        -------
        dict of Credible
        """
        wanted = self._quantities.standard(checked_times(at)) if self.method else []
        return NamedResults({each.name: credible(drawn(each, self._theta), confidence, entropy_c) for each in wanted})

    def _repr_html_(self) -> str:
        made = f"Posterior: {self.method}, {self.effective_draws:,.0f} effective draws; 95 % intervals."
        return records_table("quantity", self.summary(), self.reason or self.warning or made)


@saturating
def posterior(result: Fit, priors: Priors | None = None, *, draws: int = 20_000, seed: int = 0) -> Posterior:
    """The posterior of a fit's model and data.

    Parameters
    ----------
    result : Fit
        With priors for all its parameters, it need have no estimate of its own.
    priors : mapping of str to GammaPrior, optional
        By parameter. The others get 1/θ, or a flat prior if they may be negative.
    draws : int
        How many to make.
    seed : int
        The same seed gives the same draws.

    Returns
    -------
    Posterior
        Where the posterior is improper, it has a `reason` and no draws.

    References
    ----------
    Gelman et al. (2013), Bayesian Data Analysis, third edition, chapters 10 and 11.

    Examples
    --------
    >>> from analysis import GammaPrior, Lifetimes, fit, posterior
    >>> data = Lifetimes.right_censored([310, 420, 480, 560, 640, 790])
    >>> median = posterior(fit(data, "weibull"), {"shape": GammaPrior(8, 2)}).summary()["median"]
    >>> median.lower < 520 < median.upper
    True
    """
    quantities, priors = quantities_of(result), priors or {}
    model = quantities.model
    for name in priors:
        if name not in positive_parameters(model):
            raise unknown(f"positive parameter of {result.name}", name, positive_parameters(model))
    nothing = np.zeros((0, model.size))
    if reason := why_improper(model, result.data, priors):
        return Posterior(quantities, nothing, reason=reason)
    if result.params and not priors:
        peak = solution_of(result).condensed()
    else:
        peak = _mode(model, rows_of(result.data, model.stress), priors)
    if not peak.exists[0]:
        return Posterior(quantities, nothing, reason="the posterior has no finite mode, and may be improper")
    theta, method = sample(peak, priors, draws, np.random.default_rng(seed))
    r_hat, worth = (None, float(draws)) if theta.ndim == 2 else diagnose(theta)
    return Posterior(quantities, theta.reshape(-1, model.size), method, r_hat, worth, _clustered=result.data.clustered)


def sample(peak: Solution, priors: Priors, count: int, rng: np.random.Generator) -> tuple[Array, str]:
    """Draws around the first sample's peak by the best method that applies: (count, p), or (steps, chains, p)."""
    model, rows, where = peak.model, peak.rows, (peak.theta[0], peak.covariance[0])
    if reduces_to_shape(model, rows, priors):
        return exact_draws(model, rows, priors, *where, count, rng), "exact"
    if isinstance(model.family, RateFamily) and model.size == 2 and not model.stress:
        theta = grid_draws(model, rows, priors, *where, count, rng)
        if theta is not None:
            return theta, "grid"

    def log_density(theta: Array) -> Array:
        return model.loglik(theta[:, None], rows)[:, 0] + log_prior(model, priors, theta)

    return gibbs_chains(log_density, *where, count, rng), "metropolis-within-gibbs"


@saturating
def drawn(quantity: Quantity, theta: Array) -> Array:
    return quantity.unlink(quantity.linked(theta))


def coordinates_of(result: Posterior) -> tuple[Model, Array]:
    return result._quantities.model, result._theta


@saturating
def credible(values: Array, confidence: float, entropy_c: float) -> Credible:
    normal_score(confidence)
    values = np.sort(values[~np.isnan(values)])
    if values.size < 2:
        return Credible(None, None, None, None, None, None, None)
    last = values.size - 1
    tail, inside = round(last * (1 - confidence) / 2), round(last * confidence)
    start = int(np.nan_to_num(values[inside:] - values[: values.size - inside], nan=np.inf).argmin())
    steady = np.abs(values[[0, -1]]).max() < max(0.05, 50 / values.size) * np.abs(values).sum()
    entropy = np.nan
    if values[0] > 0:
        entropy = np.mean(values**-entropy_c) ** (-1 / entropy_c) if entropy_c else np.exp(np.log(values).mean())
    picked = values[[last // 2, tail, last - tail, start, start + inside]]
    summary = (values.mean() if steady or not values.any() else np.nan, *picked, entropy)
    return Credible(*(float(value) if np.isfinite(value) else None for value in summary))


def _mode(model: Model, rows: Rows, priors: Priors) -> Solution:
    optimum = maximise(
        lambda theta, _: model.loglik(theta, rows) + log_prior(model, priors, theta),
        np.clip(starting_point(model, rows), -5, 1),
    )
    return solution_at(model, rows, optimum)
