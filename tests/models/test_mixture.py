"""Mixtures with a free energy: their states, their symmetries and their input."""

import pickle

import h5py
import numpy as np
import pytest
from reference import MIXTURES

import fpdist
from fpdist import InputError, McKeanVlasov, Mixture
from fpdist.reading.coupling import read_matrix

COS, RIVALS = "-cos(2*x)", "1,-0.5;-0.5,1"
kinks = pytest.mark.filterwarnings("ignore:.*kink")


def table(result):
    return np.array([(s.distance, s.free_energy, s.morse_index) for s in result.states])


@pytest.mark.parametrize("name", MIXTURES)
def test_reference_states(name):
    options, states = MIXTURES[name]
    result = fpdist.search(Mixture(**options), tries=120)
    assert table(result) == pytest.approx(np.array(states), abs=1e-9)
    assert result.audit[0].verdict == "balanced"
    assert np.hypot.reduce(result.states[0].distances) == pytest.approx(states[0][0])


@kinks
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"diffusion": "fermi", "kappa": 6},
        {"diffusion": "bose", "kappa": 2.2},
        {"diffusion": "power", "exponent": 2, "kappa": 2},
        {
            "kernel": "x^2/2",
            "potential": "x^4/4 - x^2/2",
            "domain": "box",
            "length": 8,
            "sigma": 0.3,
        },
        {"kernel": "-gaussian(0.5)", "dim": 2, "kappa": 25},
        {"kernel": "-w(1,x) - w(1,y) - w(1,z)", "dim": 3, "kappa": 15},
    ],
    ids=["linear", "fermi", "bose", "porous", "box", "2D", "3D"],
)
def test_like_species_give_the_state_of_one(options):
    one = fpdist.solve(McKeanVlasov(**options))
    for count in (1, 2):
        state = fpdist.solve(Mixture(coupling=np.full((count, count), 1 / count), **options))
        assert state.distances == pytest.approx([one.distance] * count, abs=1e-6)
        assert state.free_energy == pytest.approx(count * one.free_energy, abs=1e-7)
        assert state.eigenvalues[0] == pytest.approx(one.eigenvalues[0], abs=1e-3)
        assert state.u.shape[0] == count and state.masses == pytest.approx([1] * count)


def test_exchanged_states_count_once_in_a_box_and_the_audit_knows():
    model = Mixture(
        "x^2/2",
        coupling="1,-0.3;-0.3,1",
        potential="x^4/4 - x^2/2",
        domain="box",
        length=8,
        kappa=1,
        sigma=0.25,
    )
    result = fpdist.search(model, tries=80)
    assert result.audit[0].verdict == "balanced"
    means = [np.sort(state.u @ state.axes[1]).round(4) + 0.0 for state in result.states]
    assert len({tuple(pair) for pair in means}) == len(means)
    assert any(a == pytest.approx(-b) and b > 0 for a, b in means)


def test_groups_that_do_not_interact_shift_on_their_own():
    one = fpdist.solve(McKeanVlasov(COS)).distance
    result = fpdist.search(Mixture(COS, coupling="1,0;0,1"), tries=30)
    assert [s.distance for s in result.states] == pytest.approx([2**0.5 * one, one, 0])
    assert [(s.morse_index, s.neutral) for s in result.states] == [(0, 0), (2, 0), (4, 0)]


def test_weights_give_a_free_energy():
    """Twice the mass with half the effect on others is the same equation."""
    plain = fpdist.solve(Mixture(COS, coupling="1,-1;-1,2", shares="1,0.5"))
    for model in (
        Mixture(COS, coupling="1,-0.5;-1,1"),
        Mixture(f"{COS}, cos(2*x)/2; cos(2*x), {COS}"),
    ):
        state = fpdist.solve(model)
        assert state.distances == pytest.approx(np.multiply(plain.distances, [1, 2]))
        assert state.eigenvalues == pytest.approx(plain.eigenvalues, abs=1e-8)
        assert state.free_energy == pytest.approx(plain.free_energy + np.log(2) / 2)
        assert state.stable


def test_each_pair_has_its_kernel_and_each_species_its_potential():
    kernels = [[COS, "gaussian(0.3)"], ["gaussian(0.3)", lambda x: -np.cos(4 * x)]]
    model = Mixture(kernels, potential=["cos(2*x)", "0"], shares=[1, 2], diffusivities=[1, 1.5])
    state = fpdist.solve(model, n=128)
    central = fpdist.solve(model, state.u * 1.01, jacobian="central")
    assert central.distance == pytest.approx(state.distance, abs=1e-9)
    x, (u, v) = state.axes[1], state.u
    apart = x[:, None] - x
    across = McKeanVlasov("gaussian(0.3)").convolve
    fields = np.log(u) + 3 * (-np.cos(2 * apart) @ u * np.pi / 128 + across(v)) + np.cos(2 * x)
    others = 1.5 * np.log(v) + 3 * (-np.cos(4 * apart) @ v * np.pi / 128 + across(u))
    assert max(np.ptp(fields), np.ptp(others)) < 1e-8 and state.flatness < 1e-8


def test_an_entry_as_the_parameter():
    model = Mixture(COS, coupling="1,g;g,1", define="g=0.5", kappa=1.5)
    result = fpdist.diagram(model, "g", (0.1, 0.6), tries=8)
    assert [(p.kind, p.parameter) for p in result.special_points] == [
        (kind, pytest.approx(1 / 3)) for kind in ("branch_point", "transition")
    ]
    assert result.profile(1, 5).u.shape[0] == 2


def test_a_ring_sets_in_at_its_largest_eigenvalue(tmp_path):
    ring = sum(np.roll(np.eye(30), k, axis=1) for k in (-1, 1)) * np.linspace(1, 2, 30)
    np.savetxt(tmp_path / "ring.txt", ring := ring + ring.T)
    model = Mixture(COS, coupling_file=tmp_path / "ring.txt", kappa=0.1)
    state = fpdist.solve(model)
    assert 0.1 / state.eigenvalues[0] == pytest.approx(2 / np.linalg.eigvalsh(ring)[-1])
    model.kappa = 1
    assert fpdist.solve(model).stable


def test_files_ranks_and_guesses(terminal):
    line = f'solve -model mixture -dim 2 -kernel "{COS} - cos(2*y)" -coupling "{RIVALS}"'
    guess = '-guess "exp(2*cos(2*x) + 2*cos(2*y)); exp(-2*cos(2*x) - 2*cos(2*y))"'
    [large] = terminal.result(f"{line} {guess} -n 520 -plot 1", ranks=2)["states"]
    with h5py.File(terminal.out / "states.h5") as file:
        u = file["states/0/u"][...]
    assert u.shape == (2, 520, 520)
    assert u[1] == pytest.approx(np.roll(u[0], (260, 260), (0, 1)), abs=1e-9)
    [again] = terminal.result(f"{line} -guess_file {terminal.out.name}", ranks=2)["states"]
    assert again["distances"] == pytest.approx(large["distances"], abs=1e-9)
    assert "2 species" in terminal.refusal(f"solve -dim 2 -guess_file {terminal.out.name}")


def test_convergence_pickling_and_the_recorded_options():
    model = pickle.loads(pickle.dumps(Mixture(COS, coupling=[[1, -0.5], [-0.5, 1]], shares=(1, 2))))
    result = fpdist.convergence(model, sizes=(12, 16, 24, 64), steps=1e-5)
    assert result.convergence.error_max[-1] < 1e-11 < result.convergence.error_max[0]
    assert (result.options.coupling, result.options.shares) == (RIVALS, "1,2")


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({}, "needs -coupling"),
        ({"coupling": "1,2;3"}, "must be square"),
        ({"coupling": "1,2"}, "must be square"),
        ({"coupling": "1,g;g,1"}, "g"),
        ({"coupling": RIVALS, "shares": "1,2,3"}, "3 entries, and there are 2 species"),
        ({"coupling": RIVALS, "diffusivities": "1,0"}, "must be positive"),
        ({"coupling": RIVALS, "potential": "0;0;x"}, "3 entries"),
        ({"coupling": "1", "kernel": "1,2;3,4"}, "kernels for 2 species"),
        ({"coupling": RIVALS, "diffusion": "fermi", "shares": "1,4"}, "does not fit"),
    ],
)
def test_bad_input(options, words):
    with pytest.raises(InputError, match=words):
        Mixture(**options)


@pytest.mark.parametrize(
    "text",
    [
        "1 2\n3 4\n",
        "a,b\n1,2\n3,4\n",
        ",0,1\n0,1,2\n1,3,4\n",
        ",a,b\na,1,2\nb,3,4\n",
        "1,0;2\n3;4,0",
    ],
)
def test_tables_of_a_coupling(tmp_path, text):
    (tmp_path / "g").write_text(text)
    assert read_matrix(tmp_path / "g").tolist() == [[1, 2], [3, 4]]
