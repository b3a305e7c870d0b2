"""The `sim` command."""

from contextlib import suppress

from daq.cli.commands.check import CampaignPaths
from daq.cli.options import app


@app.command()
def sim(campaigns: CampaignPaths) -> None:
    """Play simulated instruments in real time.

    Then use check or run in another terminal, as on a real rig. For a quick trial, sunsoak run --simulate is enough.
    """
    import time

    from daq.cli.terminal import say
    from daq.live.guards import interruptible
    from daq.live.whereabouts import as_recorded
    from daq.settings.campaign import CampaignFile
    from daq.settings.sharing import check_sharing
    from daq.simulation.campaign import shared_bench

    files = [as_recorded(CampaignFile.read(path)) for path in campaigns]
    check_sharing(files)
    with shared_bench(files) as bench, suppress(KeyboardInterrupt), interruptible():
        say(*(f"{job}: {server.port.resource}" for job, server in bench.servers.items()))
        say("The simulated rig is ready. Its cells start to age at the first sweep. Ctrl-C stops it.")
        while True:
            time.sleep(0.2)
            while bench.world.violations:
                say(f"Violation at {bench.world.violations.pop(0)}")
