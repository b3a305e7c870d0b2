"""Numbers in, numbers out: I–V metrics, T80, censoring plans, lifetime models and studies.

Each name is imported when it is first used. SciPy takes longer to load than `sunsoak status` takes to run.
"""

from importlib import import_module
from importlib.util import find_spec
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from analysis.answer.cells import CellHistory, answer_from_cells
    from analysis.answer.of import answer_of
    from analysis.answer.result import Answer
    from analysis.bayes.posterior import Posterior, posterior
    from analysis.bayes.priors import GammaPrior
    from analysis.campaign.plan import Plan
    from analysis.cell.iv import IVMetrics, iv_metrics
    from analysis.cell.stretched import fit_stretched
    from analysis.cell.t80 import find_t80
    from analysis.errors import InputError
    from analysis.estimate import Estimate
    from analysis.lifetime.fitting import Fit, fit
    from analysis.lifetime.nonparametric import nonparametric
    from analysis.lifetime.sample import Lifetimes
    from analysis.paths.accelerated import accelerated_paths
    from analysis.resampling.bootstrap import bootstrap
    from analysis.resampling.goodness import goodness_of_fit
    from analysis.stress.checks import two_stage_line
    from analysis.stress.law import Law
    from analysis.stress.laws import fit_accelerated
    from analysis.study.run import recommend, run_study
    from analysis.study.scenario import Scenario, Study

__all__ = [
    "Answer",
    "CellHistory",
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
    "accelerated_paths",
    "answer_from_cells",
    "answer_of",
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

_MODULE_OF = {
    "Answer": "analysis.answer.result",
    "CellHistory": "analysis.answer.cells",
    "Estimate": "analysis.estimate",
    "Fit": "analysis.lifetime.fitting",
    "GammaPrior": "analysis.bayes.priors",
    "IVMetrics": "analysis.cell.iv",
    "InputError": "analysis.errors",
    "Law": "analysis.stress.law",
    "Lifetimes": "analysis.lifetime.sample",
    "Plan": "analysis.campaign.plan",
    "Posterior": "analysis.bayes.posterior",
    "Scenario": "analysis.study.scenario",
    "Study": "analysis.study.scenario",
    "answer_from_cells": "analysis.answer.cells",
    "accelerated_paths": "analysis.paths.accelerated",
    "answer_of": "analysis.answer.of",
    "bootstrap": "analysis.resampling.bootstrap",
    "find_t80": "analysis.cell.t80",
    "fit": "analysis.lifetime.fitting",
    "fit_accelerated": "analysis.stress.laws",
    "fit_stretched": "analysis.cell.stretched",
    "goodness_of_fit": "analysis.resampling.goodness",
    "iv_metrics": "analysis.cell.iv",
    "nonparametric": "analysis.lifetime.nonparametric",
    "posterior": "analysis.bayes.posterior",
    "recommend": "analysis.study.run",
    "run_study": "analysis.study.run",
    "two_stage_line": "analysis.stress.checks",
}


def __getattr__(name: str) -> Any:
    if name in _MODULE_OF:
        globals()[name] = getattr(import_module(_MODULE_OF[name]), name)
    elif name.isidentifier() and find_spec(f"analysis.{name}"):
        # A program may reach for analysis.lifetime.fitting after a bare `import analysis`.
        for module in (f"analysis.{name}", *_MODULE_OF.values()):
            import_module(module)
    else:
        raise AttributeError(f"module 'analysis' has no attribute {name!r}")
    return globals()[name]


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
