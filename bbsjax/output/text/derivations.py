"""How a check of hand-derived formulas prints."""

from bbsjax.derivations.result import CheckedEntry, DerivationCheck
from bbsjax.models.registry import title
from bbsjax.output.text.layout import paragraphs, text_table


def describe_check(check: DerivationCheck) -> str:
    count = len(check.entries)
    blocks = [f"{title(check.model)}: {count - len(check.wrong)} of {count} entries agree with autodiff and quadrature"]
    if check.entries:
        rows = [_row(name, entry) for name, entry in check.entries.items()]
        blocks.append(text_table(rows, ["entry", "verdict", "points wrong", "worst relative error"]))
    blocks.append("\n".join(_worst_point(name, check.entries[name]) for name in check.wrong))
    if check.kinks:
        blocks.append(
            f"Kink in {' and '.join(check.kinks)}: the expected Hessian is not minus the variance of the score.\n"
            "The information is that variance, and whatever rests on a Hessian misses the kink."
        )
    return paragraphs(*blocks)


def _row(name: str, entry: CheckedEntry) -> list[str]:
    points = f"{entry.wrong} of {entry.checked}"
    if not entry.checked:
        return [name, "unchecked", points, "-"]
    return [name, "ok" if entry.ok else "WRONG", points, f"{entry.error:.1e}"]


def _worst_point(name: str, entry: CheckedEntry) -> str:
    if not entry.checked:
        return f"{name} has no finite value at any of the points."
    where = ", ".join(f"{key} = {value:.4g}" for key, value in entry.where.items())
    return f"{name} gives {entry.given:.8g} for {entry.expected:.8g}, at {where}."
