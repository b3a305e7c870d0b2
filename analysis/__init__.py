"""Numbers in, numbers out: I–V metrics, T80, censoring plans, lifetime models and studies."""

from analysis.bayes.posterior import Posterior, posterior
from analysis.bayes.priors import GammaPrior
from analysis.campaign.plan import Plan
from analysis.cell.iv import IVMetrics, iv_metrics
from analysis.cell.stretched import fit_stretched
from analysis.cell.t80 import find_t80
from analysis.errors import InputError
from analysis.lifetime.fitting import Fit, fit
from analysis.lifetime.intervals import Estimate
from analysis.lifetime.nonparametric import nonparametric
from analysis.lifetime.sample import Lifetimes
from analysis.resampling.bootstrap import bootstrap
from analysis.resampling.goodness import goodness_of_fit
from analysis.stress.checks import two_stage_line
from analysis.stress.laws import Law, fit_accelerated
from analysis.study.run import recommend, run_study
from analysis.study.scenario import Scenario, Study

__all__ = [
    "Estimate",
    "Fit",
    "GammaPrior",
    "IVMetrics",
    "InputError",
    "Law",
    "Lifetimes",
    "Plan",
    "Posterior",
    "Scenario",
    "Study",
    "bootstrap",
    "find_t80",
    "fit",
    "fit_accelerated",
    "fit_stretched",
    "goodness_of_fit",
    "iv_metrics",
    "nonparametric",
    "posterior",
    "recommend",
    "run_study",
    "two_stage_line",
]
