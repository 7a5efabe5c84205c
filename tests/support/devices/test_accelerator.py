"""What can be proved about a GPU without one."""

import re

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxlevy.pricing.basket.periodic_box import from_transform
from jaxlevy.support import backend
from tests.support.devices.graph import Census, census
from tests.support.guest.programs import assert_usual, each_verb, strict_promotion, usual
from tests.verbs import HOT_PATHS, ONE_PER_ENGINE, VARYING_PATHS

CUDA_LIBRARIES = re.compile(r"cusolver_\w+|cu_\w+")
# Exercise dates must be taken in order, and so must the boxes of an adaptive rule.
SEQUENTIAL_STEPS = {"American": 1500, "American on the chain": 3100, "chain density in 2-d": 1200}
# Graded chains take turns, each with a series or dates of its own; and they share out each jump between two states.
GRADED = {name for name in VARYING_PATHS if "CEV" in name or "Kou" in name or "survival" in name}
# With a clock, each solve also sweeps through the blocks, in loops whose length is traced.
CLOCKED = {"Barrier under Heston", "American under Bates"}
GRADED |= {*CLOCKED, "American with dividends"}
SEQUENTIAL_STEPS |= dict.fromkeys(GRADED, 600) | {"Bermudan under local Kou": 1600, "Barrier under Heston": 700}
# An Asian's second attempt moves each of its many nodes to a new place.
SCATTERS = dict.fromkeys(GRADED, 150_000) | {"Asian to a tolerance": 12_288}
# JAX keeps its traces apart by the default device, so each tuning names the first CPU in a way of its own.
TUNINGS = {"cpu": lambda: "cpu", "gpu": lambda: jax.devices("cpu")[0]}


def tuned_for(platform, monkeypatch):
    monkeypatch.setattr(backend, "platform", lambda: platform)
    return jax.default_device(TUNINGS[platform]())


def unforgiving(irfftn):
    """An inverse FFT that is NaN where cuFFT's is undefined: unless the input is the transform of a real array."""

    def checked(transform, s=None, axes=None):
        values = irfftn(transform, s, axes)
        gap = jnp.abs(jnp.fft.rfftn(values, axes=axes) - transform).max()
        return jnp.where(gap > 1e-10 * jnp.abs(transform).max(), jnp.nan, values)

    return checked


def test_the_census_sees_what_it_looks_for():
    def wasteful(x):
        x = jax.lax.fori_loop(0, 5, lambda _, x: jax.lax.fori_loop(0, 7, lambda _, x: x @ x, x), x)
        return jax.lax.while_loop(lambda x: x.sum() > 1, lambda x: x.at[np.zeros(9, int)].add(-1), x)

    assert census(jax.make_jaxpr(wasteful)(jnp.eye(2)).jaxpr) == Census(35, 1, 9, 1)


@pytest.mark.parametrize(("slow", "steps"), [("cpu", 0), ("cuda", 5)])
def test_the_census_follows_a_choice_by_platform(slow, steps):
    def chosen(x):
        loop = {slow: lambda x: jax.lax.fori_loop(0, 5, lambda _, x: 2 * x, x)}
        return jax.lax.platform_dependent(x, default=jnp.sin, **loop)

    assert census(jax.make_jaxpr(chosen)(1.0).jaxpr).sequential_steps == steps


@pytest.mark.parametrize("shape", [(5,), (8, 5), (6, 6, 4)])
def test_a_box_inverts_only_what_is_hermitian(shape, monkeypatch):
    transform = np.random.default_rng(0).normal(size=(*shape, 2)) @ [1, 1j]
    monkeypatch.setattr(jnp.fft, "irfftn", unforgiving(jnp.fft.irfftn))
    assert np.isnan(jnp.fft.irfftn(transform)).all()
    np.testing.assert_allclose(from_transform(jnp.asarray(transform), len(shape)), np.fft.irfftn(transform), atol=1e-15)


def test_the_tuning_follows_the_default_device(monkeypatch):
    monkeypatch.setattr(jax, "default_backend", lambda: "gpu")
    assert backend.tuning().parallel_starts
    for device in ("cpu", jax.devices("cpu")[1]):
        with jax.default_device(device):
            assert not backend.tuning().parallel_starts


def test_an_unknown_compiler_option_is_logged_and_costs_no_other(monkeypatch, caplog):
    monkeypatch.setitem(backend._SHORT_KERNEL, "xla_cpu_no_such_option", True)
    with caplog.at_level("INFO", "jaxlevy"):
        options = backend.short_kernel_options.__wrapped__()
    assert "xla_cpu_scheduler_type" in options
    assert "xla_cpu_no_such_option" not in options
    assert "without xla_cpu_no_such_option" in caplog.text


@pytest.mark.sweep
@each_verb(in_ci=ONE_PER_ENGINE)
def test_the_accelerators_tuning_gives_the_usual_result(name, monkeypatch):
    verb, model = HOT_PATHS[name]
    usual(name)
    irfftn = unforgiving(jnp.fft.irfftn)
    monkeypatch.setattr(jnp.fft, "irfftn", irfftn)
    monkeypatch.setattr(jnp.fft, "irfft", lambda transform, n=None: irfftn(transform, n and (n,), (-1,)))
    # The precision changes nothing on a CPU, but keeps traces with the checked FFT out of the next test.
    with tuned_for("gpu", monkeypatch), jax.default_matmul_precision("highest"):
        assert_usual(name, verb(model(), 0.5))


@pytest.mark.sweep
@each_verb()
def test_value_and_gradient_lower_for_cuda(name, monkeypatch):
    assert_lowers_for_cuda(name, "gpu", monkeypatch)


@pytest.mark.sweep
@each_verb(in_ci=["density", "expectation", "cdf of CEV"])
def test_they_also_do_with_the_tuning_for_a_cpu(name, monkeypatch):
    assert_lowers_for_cuda(name, "cpu", monkeypatch)


def assert_lowers_for_cuda(name, platform, monkeypatch):
    verb, model = HOT_PATHS[name]
    # With the jit inside, the derivative rules are traced after the verb has returned, under the caller's settings.
    both = jax.jit(jax.value_and_grad(jax.jit(lambda X, t: jnp.sum(verb(X, t))), argnums=(0, 1)))
    with tuned_for(platform, monkeypatch), strict_promotion():
        module = jax.export.export(both, platforms=["cuda"])(model(), 0.5).mlir_module()
        found = census(both.trace(model(), 0.5).jaxpr.jaxpr)
    # A host callback would be a custom call to something else.
    assert [call for call in re.findall(r"custom_call @(\w+)", module) if not CUDA_LIBRARIES.fullmatch(call)] == []
    assert found.imprecise_products == 0
    assert found.sequential_steps <= SEQUENTIAL_STEPS.get(name, 250)
    assert found.open_loops <= (20 if name in CLOCKED else 12)
    assert found.largest_scatter <= SCATTERS.get(name, 1200)
