"""What the recorded derivatives need from autograd's internals."""

import autograd.numpy as anp
import numpy as np
import pytest
from autograd import grad, hessian
from autograd.tracer import trace_stack

from lifelines_mable.engine.numerics._autodiff import SecondOrder

X, Y = np.array([0.3, 2.0]), np.array([-1.0, 0.5])


def assert_is_x_squared_exp_y(derive):
    value, gradient, second = derive(X, Y, 3.0)
    scale = 3 * np.exp(Y)
    np.testing.assert_allclose(value, scale * X**2)
    np.testing.assert_allclose(gradient, scale * [2 * X, X**2])
    np.testing.assert_allclose(second, scale * [[[2, 2], 2 * X], [2 * X, X**2]])


def test_closed_form():
    assert_is_x_squared_exp_y(SecondOrder(lambda x, y, c: c * x * x * anp.exp(y), 3, 2))


def test_an_ignored_input_has_no_slope():
    _, gradient, second = SecondOrder(lambda x, y: x * x, 2, 2)(X, Y)
    assert not gradient[1].any()
    assert not second[1].any()


@pytest.mark.parametrize(
    "formula",
    [
        lambda x, y: -x - y * -x,
        lambda x, y: 0 * x - anp.exp(-y) * (-1 * x) * 1,
        lambda x, y: (x - x) + (0 - y) / (-x - 3),
        lambda x, y: -anp.log1p(-(x * y - 2) * (1 - y)) - (-x) ** 2,
    ],
)
def test_signs_zeros_and_ones_are_folded_without_a_trace(formula):
    found = SecondOrder(formula, 2, 2)(X, Y)
    for ours, derive in zip(found, (lambda f: f, grad, hessian), strict=True):
        expected = [derive(lambda v: formula(v[0], v[1]))(v) for v in np.c_[X, Y]]
        np.testing.assert_allclose(ours.T, expected, atol=1e-14)


def test_traces_of_other_threads_and_ours_do_not_meet(monkeypatch):
    monkeypatch.setattr(trace_stack, "top", 50)
    found = []

    def interrupted(x, y, c):
        # Each time, another thread has ended one of its nested traces.
        found.append(trace_stack.top)
        trace_stack.top -= 1
        return c * x * x * anp.exp(y)

    assert_is_x_squared_exp_y(SecondOrder(interrupted, 3, 2))
    assert found == list(range(50, 44, -1))
