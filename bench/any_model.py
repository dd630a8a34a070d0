"""Users' models against a many-start SciPy search: python -m bench.any_model"""

import argparse
import hashlib
import json
import tempfile
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import numpy as np

import bbsjax as bj
from bench.measure import machine, show
from tests.reference import many_starts, users_models

MISS = 1e-3
MOST_MISSED, MOST_FAILED = 0.007, 0.005


def data_sets(folder: Path | None) -> Iterator[np.ndarray]:
    """The package's own, and each file in the folder that is one column of numbers under a heading."""
    yield from map(bj.datasets.load, ("adhesive", "depressive", "runoff"))
    for path in sorted(folder.glob("*.csv")) if folder else ():
        with suppress(ValueError):
            if (x := np.loadtxt(path, skiprows=1, delimiter=",")).ndim == 1:
                yield x


def references(name: str, samples: list[np.ndarray], folder: Path) -> np.ndarray:
    """SciPy's maxima. They take nearly all the time, so they are kept, under a hash of the search and the sample."""
    source = Path(many_starts.__file__).read_bytes()
    path = folder / f"{name}-{hashlib.sha256(source).hexdigest()[:12]}.json"
    kept = json.loads(path.read_text()) if path.exists() else {}
    keys = [hashlib.sha256(x.tobytes()).hexdigest()[:16] for x in samples]
    kept |= {key: many_starts.maximum(name, x)[0] for key, x in zip(keys, samples, strict=True) if key not in kept}
    folder.mkdir(parents=True, exist_ok=True)
    path.write_text(json.dumps(kept))
    return np.array([kept[key] for key in keys])


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--samples", type=int, default=520)
    parser.add_argument("--seed", type=int, default=2, help="the solver was tuned on 0 and 1")
    parser.add_argument("--n", type=int, default=50)
    parser.add_argument("--models", nargs="+", choices=many_starts.CASES, default=list(many_starts.CASES))
    parser.add_argument("--data", type=Path, help="a folder of real samples")
    parser.add_argument("--references", type=Path, default=Path(tempfile.gettempdir()) / "bbsjax-references")
    arguments = parser.parse_args()
    real, rows, met = list(data_sets(arguments.data)), [], True
    for name in arguments.models:
        samples = [*many_starts.samples(name, arguments.samples, arguments.n, arguments.seed), *real]
        best = references(name, samples, arguments.references)
        fit, single = (bj.fit(samples, **users_models.OPTIONS[name], starts=starts) for starts in ("auto", 1))
        missed, failed = ~(fit.objective > best - MISS), fit.status == "not_converged"
        shares = missed, failed, fit.status == "limit", fit.objective > best + MISS, ~(single.objective > best - MISS)
        rows.append([name, *(f"{share.mean():.1%}" for share in shares), f"{missed[-len(real) :].sum()}"])
        met &= missed.mean() <= MOST_MISSED and (failed.mean() <= MOST_FAILED or many_starts.CASES[name].has_ridge)
    headers = ["model", "below", "not converged", "limits", "above", "below from one start", "real samples below"]
    show(f"{arguments.samples} samples of {arguments.n}, and {len(real)} real ones. {machine()}", headers, rows)
    return int(not met)


if __name__ == "__main__":
    raise SystemExit(main())
