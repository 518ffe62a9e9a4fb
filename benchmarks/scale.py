"""Memory, growth and start-up, as in docs/evidence/performance.md. For Linux; takes a few minutes.

python benchmarks/scale.py [panels]
"""

import contextlib
import os
import pty
import signal
import subprocess
import sys
import tempfile
import time
import timeit

MCWR = [sys.executable, "-m", "mcwr"]
MONTHLY = """
import numpy as np, mcwr
ages = np.arange(1320) / 12
dies = 5e-5 * np.exp(0.09 * ages)
rates = {("H", "U"): 2 * dies, ("U", "H"): 0.2, ("H", "D"): dies, ("U", "D"): 3 * dies}
model = mcwr.from_rates(rates, ages=ages, states=["H", "U"], last_age="close")
"""
MILLION = """
import mcwr
from panel_recovery import gompertz
panel = mcwr.microsim.interviews(gompertz(), n=310_000, ages=(65, 90), jitter=0.25, seed=1)
rows = panel.to_frame()
assert (rows["state"] != "D").sum() > 10**6
rows.round(4).to_csv("exact.csv", index=False)
rows.assign(age_months=(12 * rows.pop("age")).astype(int)).to_csv("months.csv", index=False)
"""


def measure(label, command, folder):
    """A whole process's time and peak memory. Compiled kernels are cached in `folder`."""
    began = time.perf_counter()
    environment = os.environ | {"NUMBA_CACHE_DIR": folder}
    child = subprocess.Popen(
        command, cwd=folder, env=environment, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
    )
    _, status, usage = os.wait4(child.pid, 0)
    assert status == 0, label
    print(
        f"| {label} | {time.perf_counter() - began:.2f} s | {usage.ru_maxrss / 1024:.0f} MiB |",
        flush=True,
    )


def interrupt(arguments, folder):
    environment = os.environ | {"NUMBA_CACHE_DIR": folder}
    with subprocess.Popen(
        [*MCWR, *arguments.split()], env=environment,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as child:  # fmt: skip
        time.sleep(6)
        began = time.perf_counter()
        child.send_signal(signal.SIGINT)
        child.wait()
    print(f"| from Ctrl-C to exit, `mcwr {arguments}` | {time.perf_counter() - began:.2f} s | |")


def panels(folder):
    """Read and fit a million interviews on a terminal, where progress is shown."""
    environment = os.environ | {"PYTHONPATH": os.path.dirname(os.path.abspath(__file__))}
    subprocess.run([sys.executable, "-c", MILLION], cwd=folder, env=environment, check=True)
    print("| ages | fit | processor time | peak memory | progress bar |\n|---|---|---|---|---|")
    for ages, call in (
        ("months", "logits(panel, step=1/12)"),
        ("months", "rates(panel)"),
        ("exact", "logits(panel)"),
        ("exact", "rates(panel)"),
    ):
        code = f"import mcwr; panel = mcwr.read_panel('{ages}.csv')\n"
        screen, terminal = pty.openpty()
        child = subprocess.Popen(
            [sys.executable, "-c", f"{code}assert mcwr.fit.{call}.converged"],
            cwd=folder, env=environment | {"TERM": "xterm"}, stderr=terminal,
        )  # fmt: skip
        os.close(terminal)
        shown = b""
        with contextlib.suppress(OSError), open(screen, "rb", buffering=0) as stream:
            while part := stream.read(2**16):
                shown += part
        _, status, usage = os.wait4(child.pid, 0)
        assert status == 0, shown[-2000:].decode(errors="replace")
        print(
            f"| {ages} | `{call}` | {usage.ru_utime + usage.ru_stime:.0f} s "
            f"| {usage.ru_maxrss / 1024:.0f} MiB | {'yes' if '━'.encode() in shown else 'no'} |",
            flush=True,
        )


def growth():
    import numpy as np

    import mcwr

    os.environ["MCWR_MEMORY_GB"] = "20"  # The largest model alone takes 3.2 GB.
    print("\n| states | 100 ages | 1,000 ages | 10,000 ages |\n|---|---|---|---|")
    for states in (2, 20, 200):
        cells = []
        row = np.random.default_rng(1).dirichlet(np.ones(states + 1), states)
        for ages in (100, 1000, 10_000):
            model = mcwr.Model(row, ages=range(ages), states=range(states), last_age="close")
            timer = timeit.Timer(
                lambda m=model: mcwr.analytic.moments(m, mcwr.rewards.occupancy(0))
            )
            best = min(timer.repeat(2 if states == 200 else 200 if ages == 100 else 5, 1))
            cells.append(f"{best * 1000:,.3g} ms" if best < 1 else f"{best:.2f} s")
        print(f"| {states} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    if sys.argv[1:] == ["panels"]:
        with tempfile.TemporaryDirectory() as folder:
            panels(folder)
        sys.exit()
    print("| process | time | peak memory |\n|---|---|---|")
    with tempfile.TemporaryDirectory() as folder:
        measure("`mcwr demo`, first run", [*MCWR, "demo"], folder)
        measure("`mcwr demo`, second run", [*MCWR, "demo"], folder)
        for arguments in (
            "--help",
            "moments italy",
            "simulate italy -n 1e9",
            "validate italy -n 1e9 --seed 1",
            "simulate belgium -n 1e9",
            "simulate italy -n 1e6 --lives lives.csv",
            "simulate italy -n 2e7 --lives lives.csv",
        ):
            measure(f"`mcwr {arguments}`", [*MCWR, *arguments.split()], folder)
        for label, code in (
            ("moments", "mcwr.analytic.moments(model)"),
            ("joint distribution", "mcwr.analytic.joint(model).inequality('manhattan')"),
            ("ten million lives", "mcwr.microsim.simulate(model, n=10**7)"),
        ):
            measure(
                f"monthly steps from 0 to 110: {label}",
                [sys.executable, "-c", MONTHLY + code],
                folder,
            )
        for example in ("italy", "belgium"):
            interrupt(f"simulate {example} -n 1e12", folder)
    growth()
