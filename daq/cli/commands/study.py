"""The `study` command."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from daq.cli.options import AsJson, ReportPath, app

CONNECT_S = 10


@app.command()
def study(
    file: Annotated[
        Path, Argument(metavar="STUDY.toml", help="A file with the true lifetimes and the plans to compare.")
    ],
    runs: Annotated[
        int | None, Option(min=2, help="How often to simulate each plan. By default, as the file says.")
    ] = None,
    workers: Annotated[
        int, Option(min=1, help="How many processes to use. More are quicker, and give the same result.")
    ] = 1,
    scheduler: Annotated[str | None, Option(metavar="ADDRESS", help="Run on this Dask cluster.")] = None,
    report: ReportPath = None,
    as_json: AsJson = False,
) -> None:
    """Compare test plans by simulating each many times.

    Example: sunsoak study examples/studies/choose_a_plan.toml
    """
    from contextlib import nullcontext
    from dataclasses import replace

    from analysis.study.run import recommend, run_study
    from daq.cli.terminal import check_output, progress, result, say
    from daq.report.text.study import StudyReport, study_blocks
    from daq.settings.study import read_study

    check_output(report)
    if scheduler and workers > 1:
        say("--workers is ignored: the cluster's own workers run the study.")
    asked, design = read_study(file)
    design = replace(design, runs=runs or design.runs)
    with _on_cluster(scheduler) if scheduler else nullcontext():
        plans = run_study(design, -1 if scheduler else workers, progress(asked.name))
    best = recommend(plans, asked.goal.quantity, asked.goal.relative_width) if asked.goal else None
    found = StudyReport(asked.name, design.runs, design.seed, plans, asked.goal, best.name if best else None)
    if report:
        from daq.report.pages.report import write_report
        from daq.report.text.study import precision_against_duration

        write_report(report, f"Study: {asked.name}", [*precision_against_duration(found), *study_blocks(found)])
    result(found.as_json(), as_json, lambda: study_blocks(found))


@contextmanager
def _on_cluster(address: str) -> Iterator[None]:
    """Sends joblib's work to a Dask cluster."""
    from joblib import parallel_config

    from analysis.errors import InputError
    from daq.errors import RunError

    try:
        from distributed import Client
    except ImportError:
        raise RunError('--scheduler needs Dask: install sunsoak with pip install ".[dask]"') from None
    try:
        client = Client(address, timeout=CONNECT_S)
    except ValueError as error:
        raise InputError(f"--scheduler {address}: {error}") from None
    except OSError:
        raise RunError(f"no Dask scheduler answers at {address}") from None
    with client, parallel_config(backend="dask"):
        yield
