"""The `size` command."""

from typing import Annotated

from typer import Option

from daq.cli.options import AsJson, GroupColumn, age_in_hours, app, fraction, positive

Scatter = Annotated[
    float | None,
    Option(min=0, metavar="SD", help="How much lifetimes scatter: 0.25 is about 25 % (the SD of log life)."),
]


@app.command()
def size(
    ratio: Annotated[float, Option(callback=positive, help="How many times as long the better recipe lasts.")],
    t80: Annotated[float, Option(metavar="TIME", parser=age_in_hours, help="The control's median T80, such as 1800h.")],
    duration: Annotated[float, Option(metavar="TIME", parser=age_in_hours, help="The test's length, such as 1000h.")],
    pixels: Annotated[int, Option(min=1, help="The working pixels on each substrate.")] = 4,
    like: Annotated[
        str | None, Option(metavar="FILE_OR_DB", help="An earlier test, from which scatter and noise are taken.")
    ] = None,
    group: GroupColumn = None,
    recipes: Annotated[int, Option(min=2, help="The recipes on test, with the control.")] = 2,
    power: Annotated[float, Option(callback=fraction, help="The chance that you want of seeing the gain.")] = 0.8,
    substrate_scatter: Scatter = None,
    pixel_scatter: Scatter = None,
    noise: Annotated[
        float | None,
        Option(
            min=0, metavar="SD", help="The scatter of one reading, as a share of the initial efficiency: 0.01 is 1 %."
        ),
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Find how many substrates each recipe needs, to show a longer life.

    Example: sunsoak size --ratio 1.5 --t80 1800h --duration 1000h
    """
    from analysis.answer.scatter import aging_of
    from analysis.answer.size import size_test
    from daq.cli.terminal import result
    from daq.report.blocks import Grid, Lead, Remark
    from daq.sources import Request, read_cells
    from daq.tables.hints import Hints

    earlier = read_cells([like], Request(Hints(group=group))) if like else None
    aging = aging_of(earlier, substrate_scatter=substrate_scatter, pixel_scatter=pixel_scatter, noise=noise)
    found = size_test(ratio, t80, duration, pixels, aging, recipes, power)
    result(found.as_json(), as_json, lambda: [Lead(found.text), Grid(*found.table()), Remark(aging.text)])
