"""The code that users run against the unoptimised code that the other tests check. Run it with `make test-oldest`."""

import os

import jax
import pytest

from tests.compilation import quick_options
from tests.support.guest.programs import assert_usual, each_verb
from tests.verbs import HOT_PATHS, ONE_PER_ENGINE

pytestmark = pytest.mark.optimised


@each_verb(sorted(ONE_PER_ENGINE))
def test_a_plain_optimised_call_gives_what_unoptimised_code_does(name):
    assert "optimization_level" not in os.environ["XLA_FLAGS"], "run this with XLA_FLAGS set to nothing"
    verb, model = HOT_PATHS[name]
    assert_usual(name, jax.jit(verb, compiler_options=quick_options())(model(), 0.5))
