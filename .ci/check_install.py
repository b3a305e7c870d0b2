"""Installs a wheel, an sdist or a git URL afresh, and uses it from a folder that has its own analysis.py and db.py."""

import json
import os
import subprocess
import sys
import venv
from pathlib import Path
from tempfile import TemporaryDirectory
from urllib.request import ProxyHandler, build_opener

STUDY = 'runs = 200\ntruth = { model = "exponential", params = { scale = 1 } }\nplans = [{ n = 9 }]'

with TemporaryDirectory() as name:
    folder = Path(name)
    venv.create(folder / "venv", with_pip=True)
    tools = folder / "venv" / ("Scripts" if os.name == "nt" else "bin")
    subprocess.run([tools / "pip", "install", "-q", sys.argv[1]], check=True)
    for module in ("analysis", "db"):
        (folder / f"{module}.py").write_text("raise SystemExit('a module of the user was imported')")

    def sunsoak(*arguments):
        ran = subprocess.run([tools / "sunsoak", *arguments, "--json"], cwd=folder, capture_output=True, text=True)
        assert ran.returncode == 0, ran.stderr
        return json.loads(ran.stdout)

    assert sunsoak("demo", "--db", "demo.db")["state"] == "finished"
    assert sunsoak("report", "demo.db", "-o", "report.html")
    assert "ISOS checklist" in (folder / "report.html").read_text(encoding="utf-8")
    (folder / "study.toml").write_text(STUDY)
    assert sunsoak("study", "study.toml", "--workers", "2")["plans"][0]["usable"] == 200
    notebook = "import sunsoak; print(len(sunsoak.analyse(sunsoak.read('demo.db')).to_pandas()))"
    assert subprocess.check_output([tools / "python", "-P", "-c", notebook], cwd=folder, text=True).strip() == "60"
    command = [tools / "sunsoak", "monitor", "demo.db", "--port", "0"]
    with subprocess.Popen(command, cwd=folder, stderr=subprocess.PIPE, text=True) as monitor:
        try:
            url, fetch = monitor.stderr.readline().split()[-1], build_opener(ProxyHandler({})).open
            assert b"Normalised efficiency" in fetch(url).read() and fetch(f"{url}static/plotly.min.js").read()
        finally:
            monitor.kill()
print(f"{Path(sys.argv[1]).name} runs the demo, a report, a study and the monitor.")
