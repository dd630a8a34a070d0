"""A model or penalty that is edited between two calls, as in a notebook, is run as it now stands."""

import dataclasses
import functools
import sys
import types

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import optimize, stats

import bbsjax as bj
from bbsjax.runtime import traces

MODEL = """
class Mine(bj.Model):
    life: float = bj.parameter(above=0, scale=True)

    def log_density(self, x):
        return jnp.log({shape} / x) + {shape} * jnp.log(ratio(x, self.life)) + self.log_survival(x)

    def log_survival(self, x):
        return -ratio(x, self.life) ** {shape}

    def quantile(self, p):
        return self.life * (-jnp.log1p(-p)) ** (1 / {shape})

    @classmethod
    def start(cls, x):
        return cls(jnp.median(x))

def ratio(x, m):
    return x / m
"""


class Notebook:
    def __init__(self, *cells):
        self.names = {"__name__": "__main__", "bj": bj, "jax": jax, "jnp": jnp, "np": np}
        self.names |= {"dataclasses": dataclasses, "functools": functools, "types": types}
        for cell in cells:
            self.run(cell)

    def run(self, cell):
        exec(cell, self.names)

    def __getattr__(self, name):
        return self.names[name]


def weibull_scale(x, shape):
    """The estimate for a known shape."""
    return np.mean(x**shape) ** (1 / shape)


# Each is the code that sets a shape of 2, the expression that reads it, and an edit that makes it 5.
EDITS = {
    "a global": ("K = 2.0", "K", "K = 5.0"),
    "a dict": ("D = {'k': 2.0}", "D['k']", "D['k'] = 5.0"),
    "an array in place": ("A = np.full(3000, 2.0)", "A[1500]", "A[1500] = 5"),
    "a JAX array": ("A = jnp.full(3000, 2.0)", "A[1500]", "A = A.at[1500].set(5)"),
    "a namespace": ("S = types.SimpleNamespace(k=2.0)", "S.k", "S.k = 5.0"),
    "a slot": ("class C:\n __slots__ = ['k']\nS = C()\nS.k = 2.0", "S.k", "S.k = 5.0"),
    "a property": ("K = 2.0\nclass C:\n k = property(lambda _: K)\nS = C()", "S.k", "K = 5.0"),
    "a module": ("M = types.ModuleType('mine')\nM.k = 2.0", "M.k", "M.k = 5.0"),
    "a helper": ("def k(): return 2.0", "k()", "def k(): return 5.0"),
    "a default": ("def k(v=2.0): return v", "k()", "k.__defaults__ = (5.0,)"),
    "a closure": ("k = (lambda v: lambda: v)(2.0)", "k()", "k.__closure__[0].cell_contents = 5.0"),
    "a partial": ("K = 2.0\nk = functools.partial(lambda v: v * K, 1)", "k()", "K = 5.0"),
    "a global in a jitted helper": ("K = 2.0\nk = jax.jit(lambda: K)", "k()", "K = 5.0"),
    "a global in a vmapped helper": ("K = 2.0\nk = jax.vmap(lambda v: v * K)", "k(jnp.ones(1))[0]", "K = 5.0"),
    "a global in a branch": ("K = 2.0\nk = lambda: K", "jax.lax.cond(jnp.all(self.life > 0), k, k)", "K = 5.0"),
}


@pytest.mark.parametrize("edit", EDITS)
def test_a_law_sees_an_edit_wherever_the_value_is_kept(edit):
    before, shape, after = EDITS[edit]
    notebook = Notebook(before, MODEL.format(shape=shape))
    law = notebook.Mine(3.0)
    assert law.cdf(4.0) == pytest.approx(stats.weibull_min.cdf(4, 2, scale=3))
    notebook.run(after)
    assert law.cdf(4.0) == pytest.approx(stats.weibull_min.cdf(4, 5, scale=3))


def test_a_method_can_be_replaced():
    notebook = Notebook(MODEL.format(shape=2))
    assert notebook.Mine(3.0).logpdf(1.0) != 0
    notebook.run("Mine.log_density = lambda self, x: 0 * x")
    assert notebook.Mine(3.0).logpdf(1.0) == 0


@pytest.mark.slow
def test_every_use_of_a_model_sees_an_edit_and_its_undoing(x):
    notebook = Notebook(MODEL.format(shape="K"))
    law = notebook.Mine(3.0)
    for shape in (2.0, 5.0, 2.0):
        notebook.run(f"K = {shape}")
        truth = stats.weibull_min(shape, scale=3)
        drawn = bj.Weibull(shape, 3.0).sample((4, 20), seed=1)
        study = bj.simulate(law, 20, 4, seed=1, run={"mean": lambda x: x.mean(1)})
        result = bj.fit(x, notebook.Mine)
        regression = bj.fit(x, notebook.Mine, covariates={"z": np.arange(48) % 2})
        with jax.enable_x64(True):
            slope = jax.grad(law.cdf)(4.0)
        assert [law.ppf(0.1), law.mean(), slope] == pytest.approx([truth.ppf(0.1), truth.mean(), truth.pdf(4)])
        assert law.sample((4, 20), seed=1) == pytest.approx(drawn)
        assert bj.log_likelihood(law, x) == pytest.approx(truth.logpdf(x).sum())
        assert study.columns["mean"] == pytest.approx(drawn.mean(1))
        assert result.params["life"] == pytest.approx(weibull_scale(x, shape))
        assert result.se["life"] == pytest.approx(weibull_scale(x, shape) / shape / np.sqrt(48))
        assert result.dist.ppf(0.1) == pytest.approx(stats.weibull_min.ppf(0.1, shape, scale=weibull_scale(x, shape)))
        assert regression.params["Intercept"] == pytest.approx(np.log(weibull_scale(x[::2], shape)))


@pytest.mark.slow
def test_a_fit_sees_the_same_operations_wired_differently(x):
    notebook = Notebook(MODEL.format(shape=2))
    assert bj.fit(x, notebook.Mine).params["life"] == pytest.approx(weibull_scale(x, 2))
    notebook.run("def ratio(x, m): return m / x")
    with pytest.warns(bj.FitWarning, match="disagrees with log_density"):
        assert bj.fit(x, notebook.Mine).params["life"] == pytest.approx(weibull_scale(x, -2))


# Each is a penalty of 3 log(shape)^2, and an edit that makes it 30 log(shape)^2.
PENALTIES = {
    "the parameter that it reads": (
        "W = 'scale'\npenalty = lambda law: 3 * jnp.log(law.shape) ** 2 + 27 * jnp.log({'scale': 1.0, "
        "'shape': law.shape}[W]) ** 2",
        "W = 'shape'",
    ),
    "a new jitted helper": (
        "h = jax.jit(lambda v: 3 * v**2)\npenalty = lambda law: h(jnp.log(law.shape))",
        "h = jax.jit(lambda v: 30 * v**2)",
    ),
    "a global in a jitted helper": (
        "K = 3\nh = jax.jit(lambda v: K * v**2)\npenalty = lambda law: h(jnp.log(law.shape))",
        "K = 30",
    ),
    "a global in a branch": (
        "K = 3\npenalty = lambda law: jax.lax.cond(law.shape > 0, lambda v: K * v**2, jnp.sin, jnp.log(law.shape))",
        "K = 30",
    ),
}


@pytest.mark.parametrize("edit", PENALTIES)
def test_the_objective_sees_an_edit_to_a_penalty(edit, x):
    notebook = Notebook(PENALTIES[edit][0])
    plain = stats.weibull_min.logpdf(x, 2, scale=9).sum()
    for weight in (3, 30):
        value = bj.log_likelihood(bj.Weibull(2, 9), x, penalty=notebook.penalty)
        assert value == pytest.approx(plain - weight * np.log(2) ** 2)
        notebook.run(PENALTIES[edit][1])


@pytest.mark.slow
def test_a_fit_sees_which_parameter_a_penalty_reads(x):
    notebook = Notebook("penalty = lambda law: 30 * jnp.log(getattr(law, WHICH)) ** 2")
    for place, name in enumerate(["shape", "scale"]):
        notebook.run(f"WHICH = {name!r}")

        def loss(logs, place=place):
            return 30 * logs[place] ** 2 - stats.weibull_min.logpdf(x, np.exp(logs[0]), scale=np.exp(logs[1])).sum()

        best = optimize.minimize(loss, [0.0, 1.0])
        assert bj.fit(x, "weibull", penalty=notebook.penalty).objective == pytest.approx(-best.fun)


@pytest.mark.slow
def test_a_fit_keeps_its_numbers_after_an_edit_and_computes_no_more(x):
    notebook = Notebook("K = 2.0", MODEL.format(shape="K"), "W = 1.0\npenalty = lambda law: W * jnp.log(law.life)")
    seen, unseen = bj.fit(x, notebook.Mine), bj.fit(x, notebook.Mine)
    penalised = bj.fit(x, notebook.Mine, penalty=notebook.penalty)
    text = str(seen)
    notebook.run("W = 2.0\nMine.start = classmethod(lambda cls, x: cls(jnp.mean(x)))")
    assert seen.residuals() == pytest.approx(stats.norm.ppf(stats.weibull_min.cdf(x, 2, scale=weibull_scale(x, 2))))
    with pytest.raises(ValueError, match="the penalty has been edited since this fit"):
        penalised.confint(method="profile")
    notebook.run("K = 5.0")
    assert str(seen) == text
    for ask in (
        seen.confint,
        seen.residuals,
        seen.bias,
        seen.plot,
        lambda: seen.quantile_interval(0.1),
        unseen.to_dict,
    ):
        with pytest.raises(ValueError, match=r"Mine\.log_density has been edited since this fit"):
            ask()
    notebook.run("K = 2.0")
    assert unseen.se == seen.se


@pytest.mark.slow
def test_clearing_the_caches_shows_an_outside_value_within_a_jitted_helper(x, tmp_path):
    path = tmp_path / "shape"
    notebook = Notebook(f"k = jax.jit(lambda: float(np.loadtxt({str(path)!r})))", MODEL.format(shape="k()"))
    for shape in (2, 5):
        path.write_text(str(shape))
        jax.clear_caches()
        assert bj.fit(x, notebook.Mine).params["life"] == pytest.approx(weibull_scale(x, shape))


def test_an_edit_to_a_derivative_rule_is_seen(x):
    notebook = Notebook("K = 1.0\nsame = jax.custom_jvp(lambda v: v)\nsame.defjvps(lambda t, *_: K * t)")
    notebook.run(MODEL.format(shape=2) + "def ratio(x, m): return x / same(m)")
    before = bj.score(notebook.Mine(3.0), x)
    notebook.run("K = 2.0")
    assert bj.score(notebook.Mine(3.0), x) == pytest.approx(2 * before)


def test_a_value_from_outside_python_is_seen_by_the_next_fit(tmp_path):
    path = tmp_path / "shape"
    notebook = Notebook(MODEL.format(shape=f"float(np.loadtxt({str(path)!r}))"))
    for shape in (2, 5):
        path.write_text(str(shape))
        with pytest.raises(ValueError, match="positive"):
            bj.fit([-1.0, 2.0], notebook.Mine)
        assert notebook.Mine(3.0).cdf(4.0) == pytest.approx(stats.weibull_min.cdf(4, shape, scale=3))


def test_a_model_may_call_on_its_own_laws():
    notebook = Notebook("K = 2.0", MODEL.format(shape="K"))
    notebook.run("Mine.start = classmethod(lambda cls, x: cls(jnp.median(x) / cls(1.0).ppf(0.5)))")
    assert notebook.Mine(3.0).ppf(0.5) == pytest.approx(stats.weibull_min.median(2, scale=3))
    notebook.run("K = 5.0")
    assert notebook.Mine(3.0).ppf(0.5) == pytest.approx(stats.weibull_min.median(5, scale=3))


def test_a_loop_neither_traces_nor_compiles_what_has_not_changed(compilations, monkeypatch):
    notebook = Notebook("K = 2.0", MODEL.format(shape="K"))
    notebook.Mine(3.0).cdf(4.0)
    notebook.run("K = 4.0 / 2")  # another object of the same value
    notebook.Mine(3.0).cdf(4.0)
    monkeypatch.setattr(jax, "make_jaxpr", lambda *_, **__: sys.exit("traced again"))
    notebook.run("for life in range(1, 9): Mine(life).cdf(4.0)")
    assert len(compilations) == 1


def test_an_edit_is_seen_though_jax_changes_the_form_of_its_traces(monkeypatch):
    monkeypatch.setattr(traces, "_described_program", lambda *_: 1 / 0)
    notebook = Notebook("K = 2.0", MODEL.format(shape="K"))
    assert notebook.Mine(3.0).cdf(4.0) == pytest.approx(stats.weibull_min.cdf(4, 2, scale=3))
    notebook.run("K = 5.0")
    assert notebook.Mine(3.0).cdf(4.0) == pytest.approx(stats.weibull_min.cdf(4, 5, scale=3))
