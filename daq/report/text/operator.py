"""What a campaign needs from its operator."""

from collections import defaultdict

from daq.report.blocks import Json, Remark, figure_of


def operator_remarks(status: Json) -> list[Remark]:
    """Open questions, each with the command that settles it; cells to take out; verdicts that are not settled."""
    return [*_questions(status), *_take_out(status), *_doubts(status)]


def _questions(status: Json) -> list[Remark]:
    alerted = {alert["text"] for alert in status["alerts"]}
    told = [(each["text"], each["remedy"]) for each in status["health"]["problems"] if each["text"] not in alerted]
    told += [(f"Since {alert['time_h']:,.1f} h: {alert['text']}", alert["remedy"]) for alert in status["alerts"]]
    return [Remark(text, warning=True, command=remedy) for text, remedy in told]


def _take_out(status: Json) -> list[Remark]:
    by_time = defaultdict(list)
    for each in status["take_out"]:
        by_time[each["time_h"]].append(each["cell"])
    batches = [f"{', '.join(names)} (withdrawn at {figure_of(time_h)} h)" for time_h, names in by_time.items()]
    if not batches:
        return []
    earlier = f" Earlier: {'; '.join(batches[1:])}." if batches[1:] else ""
    return [Remark(f"Take out: {batches[0]}.{earlier}", warning=True)]


def _doubts(status: Json) -> list[Remark]:
    by_doubt = defaultdict(list)
    for device in status["devices"]:
        if device["doubt"]:
            by_doubt[device["doubt"]].append(device["name"])
    return [Remark(f"Not settled: {', '.join(names)} ({doubt}).") for doubt, names in by_doubt.items()]
