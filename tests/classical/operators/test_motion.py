"""Orbits of spins and bosons, against SciPy on the Weyl symbol in its own components."""

import numpy as np
import pytest
import sympy
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import solve_ivp
from scipy.linalg import expm

import separatrix as sx
from separatrix.classical.engine.ensemble import Ensemble
from separatrix.classical.spaces.table import phase_space
from separatrix.classical.starts import plan_for
from separatrix.models.canonical import TIME
from separatrix.numerics import splitting

TRIMER = sx.BoseHubbard(sites=3, N=100, U=0.05, J=1)
DICKE = sx.Dicke(j=20, omega=1, omega0=0.8, gamma=0.9)
CUBIC = sx.OperatorModel(
    "n + Jz + Jx/3 + q Jy/3 + (Jx Jy Jz + h.c.)/j^2 + Jx^3/j^2", spins={"J": 9}, modes=["a"]
)
THREE = {"modes": ["a1", "a2", "a3"], "particles": 30}
ON_SITE = "(n1^2 + n2^2 + n3^2)/20"
#: Each with the method that it should get.
MODELS = {
    "LMG": (sx.LMG(j=50, h=1, chi=-2), "S10 on 2"),
    "Dicke": (DICKE, "S10 on 2"),
    "trimer": (TRIMER, "S10 on 2"),
    "long ring": (sx.BoseHubbard(sites=10, N=200, U=0.05, J=1, ring=True), "S10 on 3"),
    "driven flux": (
        sx.OperatorModel(f"{ON_SITE} + (a1† a2 + i cos(t) a1† a2 + (1 + i) a2† a3 + h.c.)", **THREE),
        "S10 on 3",
    ),
    "pair hopping": (sx.OperatorModel(f"{ON_SITE} + (a1†^2 a2^2/30 + a2† a3 + h.c.)", **THREE), "Gauss"),
    "cubic": (CUBIC, "composed spherical midpoint"),
    "quartic": (sx.OperatorModel("a† a + (a + a†)^4/40", modes=["a"]), "S10 on 2"),
    "linear": (
        sx.OperatorModel(
            "a† a + 2 (i a†^2/5 + a† b + b + h.c.) + Jx + 2 Jz", spins={"J": 2}, modes=["a", "b"]
        ),
        "exact flow",
    ),
    "pulse": (sx.OperatorModel("(Jz^2 + 3 Jx^2 exp(-(t - 1)^2/0.01))/j", spins={"J": 9}), "S10 on 2"),
    "kicked spins": (
        sx.OperatorModel("Jz^2/j + 0.2 Jz Sz", spins={"J": 8, "S": 5.5}, kick="Jy + Jx + 0.9 Sx", period=0.5),
        "exact map",
    ),
    "kicked Dicke": (
        sx.OperatorModel(
            "n + Jz + q Jx/3", spins={"J": 6}, modes=["a"], kick="(Jx Jy + Jy Jx)/9", period=0.5
        ),
        "Gauss-Legendre 8 and S10",
    ),
}


def start_of(model):
    spins, count = len(model.spin_sites), len(model.geometry)
    point = np.random.default_rng(1).uniform(-0.9, 0.9, (2, count))
    point[:, spins:] *= 2
    if model.shared_bosons:
        point[:, spins] = 2, 0
        point[:, spins:] *= np.sqrt((2 * model.shared_bosons + count - spins) / np.sum(point[:, spins:] ** 2))
    return point.ravel()


def scipy_map(model, end):
    """From a start to the coordinates at ``end``."""
    values, spins = model.parameter_values, len(model.spin_sites)
    components = [z for site in model.subsystems for z in site.components]
    lengths = np.array([values[site.length] for site in model.spin_sites])

    def flow(energy):
        gradient = sympy.lambdify([TIME, components], [energy.subs(values).diff(z) for z in components])

        def rates(t, y):
            slopes = np.array(gradient(t, y), dtype=float)
            turning = np.cross(slopes[: 3 * spins].reshape(-1, 3), y[: 3 * spins].reshape(-1, 3))
            return np.append(turning, slopes[3 * spins :].reshape(-1, 2)[:, ::-1] * [1, -1])

        return lambda y, t: solve_ivp(rates, (0, t), y, "DOP853", rtol=1e-12, atol=1e-12, max_step=0.1).y[
            :, -1
        ]

    free, kick = flow(model.energy), flow(model.kick_energy)

    def later(start):
        q, p = np.reshape(start, (2, -1))
        phi, z, radius = q[:spins], p[:spins], np.sqrt(1 - p[:spins] ** 2)
        y = np.append((lengths * [radius * np.cos(phi), radius * np.sin(phi), z]).T, np.c_[q, p][spins:])
        for _ in range(round(end / model.period) if model.kicked else 1):
            y = free(kick(y, 1), model.period) if model.kicked else free(y, end)
        (Jx, Jy, Jz), a = y[: 3 * spins].reshape(-1, 3).T, y[3 * spins :].view(complex)
        a = a * abs(a[0]) / a[0] if model.shared_bosons else a
        return np.concatenate([np.arctan2(Jy, Jx), a.real, Jz / lengths, a.imag])

    return later


@pytest.mark.parametrize("name", MODELS)
def test_an_orbit_and_its_matrix_are_scipys(name):
    model, method = MODELS[name]
    start, later = start_of(model), scipy_map(model, 1.5)
    orbit = sx.trajectory(model, start, [1.5], tolerance=1e-9)
    assert orbit.method.startswith(method)
    np.testing.assert_allclose(orbit.state[0], later(start), atol=3e-8)

    matrix, free = orbit.stability.values[0], np.isin(model.coordinates, orbit.row)
    form = np.kron(
        [[0, 1], [-1, 0]], np.diag([*model.spins.values(), *[1] * len(matrix)][: len(matrix) // 2])
    )
    np.testing.assert_allclose(matrix.T @ form @ matrix, form, atol=1e-8 * abs(matrix).max() ** 2)
    shift = np.zeros(len(start))
    shift[free] = 1e-5 * np.cos(np.arange(len(matrix)))
    shift[0] -= (model.shared_bosons and start @ shift / start[0]) or 0  # the first mode keeps the number
    change = (later(start + shift) - later(start - shift)) / 2
    np.testing.assert_allclose(matrix @ shift[free], change[free], atol=1e-5 * abs(change).max())


@pytest.mark.parametrize("method", [splitting.S6, splitting.S10])
def test_three_parts_and_a_drive_keep_a_methods_order(method):
    matrices = np.random.default_rng(0).standard_normal((3, 3, 3))

    def error(h):
        product = np.eye(3)
        for part, weight, when in splitting.interleaved(method, 3):
            product = expm(weight * h * np.cos(part + when * h) * matrices[part]) @ product
        rates = lambda t, y: (np.tensordot(np.cos(np.arange(3) + t), matrices, 1) @ y.reshape(3, 3)).ravel()  # noqa: E731
        exact = solve_ivp(rates, (0, h), np.eye(3).ravel(), "DOP853", rtol=3e-14, atol=1e-15).y[:, -1]
        return abs(product.ravel() - exact).max()

    assert np.log2(error(0.2) / error(0.1)) == pytest.approx(method.order + 1, abs=0.3)


@pytest.mark.parametrize("model", [TRIMER, DICKE, CUBIC], ids=["trimer", "Dicke", "cubic"])
def test_a_long_run_keeps_its_energy_and_stays_on_its_sphere(model):
    space = phase_space(model)
    start = space.embed(start_of(model)[:, None])
    orbit = Ensemble(plan_for(model, start, 3000, 1e-6), start, space.frames(start))
    states = orbit.record(np.linspace(0, 3000, 2000))[0][..., 0].T
    errors = abs(
        space.flow.values_at([space.flow.energy], states)[0]
        - space.flow.values_at([space.flow.energy], start)
    )[0]
    assert errors[-500:].max() < 3 * errors[:500].max() < 1e-5 * space.action.value
    ((rows, radius),) = space.spheres
    np.testing.assert_allclose(np.linalg.norm(states[list(rows)], axis=0), radius, rtol=1e-15)


def test_steps_and_exponents_do_not_depend_on_j_or_the_unit_of_time():
    def run(j, slower):
        model = sx.Dicke(j, 1 / slower, 0.8 / slower, 0.9 / slower)
        state = sx.ProductState(J=sx.SpinCoherentState(z=0.3, phi=1), a=0.2 * j**0.5)
        result = sx.exponent_map(
            model, dict(zip(model.coordinates, [1, 0.3 * j**0.5, 0.3, 0], strict=True)), 9 * slower
        )
        step = float(sx.trajectory(model, state, [slower]).method.split()[-1])
        return result.exponent.item() * slower, step / slower

    np.testing.assert_allclose(run(1e9, 1e-9), run(2, 1), rtol=1e-7)


@given(
    st.lists(st.floats(-3, 3).map(lambda x: round(x, 3)), min_size=6, max_size=6).filter(any), st.floats(0, 6)
)
def test_a_condensates_frames_are_orthonormal_and_its_chart_has_no_common_phase(point, phase):
    space, amplitudes = (
        phase_space(TRIMER),
        np.exp(1j * phase) * (np.array(point[:3]) + 1j * np.array(point[3:])),
    )
    state, turned = (
        space.embed(np.c_[each]) for each in (point, np.append(amplitudes.real, amplitudes.imag))
    )
    basis = np.vstack([space.frames(state)[..., 0], state.T, space.turning(state).T])
    np.testing.assert_allclose(basis @ basis.T, np.eye(6), atol=1e-14)
    np.testing.assert_allclose(space.chart(state), space.chart(turned), atol=1e-12)
    assert np.sum(space.chart(state) ** 2) == pytest.approx(2 * 100 + 3)
