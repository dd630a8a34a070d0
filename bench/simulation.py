"""A study's speed on each scheduler, and its memory as it grows: python -m bench.simulation"""

import argparse
from functools import partial

import jax

import bbsjax as bj
from bench.measure import in_new_process, machine, peak_megabytes, seconds, show

LAW, N = bj.BBS(0.5, 1, 0), 50


def speed() -> None:
    studies = {
        "fit": (200_000, 1, bj.fit),
        "bootstrap LR test": (378, 2000, partial(bj.lr_test, null={"gamma": 0.0})),
    }
    rows = []
    for name, (replications, fits, procedure) in studies.items():
        rates = []
        for scheduler in ("threads", "devices"):
            run = partial(bj.simulate, LAW, N, replications, run={"it": procedure}, keep=False, scheduler=scheduler)
            run()  # compiles
            rates.append(replications * fits / seconds(run))
        rows.append([name, *(f"{rate:,.0f}" for rate in rates), f"{rates[1] / rates[0]:.2f}"])
    devices = f"{jax.local_device_count()} x {jax.devices()[0].device_kind}"
    show(f"Fits a second at n = {N}, drawing included", ["", "threads", f"devices ({devices})", "ratio"], rows)


def _peak(replications: int) -> tuple[float, float]:
    return seconds(bj.simulate, LAW, N, replications, keep=False), peak_megabytes()


def memory() -> None:
    found = {10**power: in_new_process(_peak, 10**power) for power in range(4, 8)}
    rows = [[f"{count:,}", f"{s:.1f}", f"{mb:.0f}", f"{mb / found[10**4][1]:.2f}"] for count, (s, mb) in found.items()]
    show("The fit's summary, each in a new process", ["replications", "seconds", "peak MB", "ratio"], rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=("speed", "memory"))
    only = parser.parse_args().only
    print(machine())
    for part in (speed, memory):
        if only in (None, part.__name__):
            part()
