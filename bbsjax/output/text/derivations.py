"""How a check of hand-derived formulas prints."""

from bbsjax.derivations.result import DerivationCheck, Entry
from bbsjax.models.registry import title
from bbsjax.output.text.fits import table


def describe_check(check: DerivationCheck) -> str:
    wrong, count = check.wrong, len(check.entries)
    blocks = [f"{title(check.model)}: {count - len(wrong)} of {count} entries agree with autodiff and quadrature"]
    if check.entries:
        rows = [
            [name, "ok" if e.ok else "WRONG" if e.checked else "unchecked", f"{e.wrong} of {e.checked}", _error(e)]
            for name, e in check.entries.items()
        ]
        blocks.append(table(rows, ["entry", "verdict", "points wrong", "worst relative error"]))
    blocks.append("\n".join(_worst(name, check.entries[name]) for name in wrong))
    if check.kinks:
        blocks.append(
            f"Kink in {' and '.join(check.kinks)}: the expected Hessian is not minus the variance of the score.\n"
            "The information is that variance, and whatever rests on a Hessian misses the kink."
        )
    return "\n\n".join(filter(None, blocks))


def _error(entry: Entry) -> str:
    return f"{entry.error:.1e}" if entry.checked else "-"


def _worst(name: str, entry: Entry) -> str:
    if not entry.checked:
        return f"{name} has no finite value at any of the points."
    where = ", ".join(f"{key} = {value:.4g}" for key, value in entry.where.items())
    return f"{name} gives {entry.given:.8g} for {entry.expected:.8g}, at {where}."
