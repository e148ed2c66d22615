"""Options as people type and paste them."""

import pytest

from fpdist.cli.arguments import parse
from fpdist.cli.options import ALL
from fpdist.models.catalogue import MODELS
from fpdist.space.domains import DOMAINS


def parsed(tmp_path, name, text):
    (tmp_path / name).write_text(text, encoding="utf-8")
    arguments = parse(["convergence", "-options_file", str(tmp_path / name), "-skip_petscrc"], {})
    del arguments.others["skip_petscrc"]
    return arguments.ours | arguments.others


@pytest.mark.parametrize(("name", "form"), [("o.yaml", "{}: {}\n"), ("o.opts", "-{} {}\n")])
def test_words_may_be_in_any_case(tmp_path, name, form):
    words = {"model": "mckean_vlasov", "diffusion": "linear", "domain": "box"}
    words |= {"jacobian": "central", "interpolation": "cubic", "snes_type": "ngmres"}
    text = "".join(form.format(key, word.upper()) for key, word in words.items())
    assert parsed(tmp_path, name, text) == words


def test_other_values_keep_their_case(tmp_path):
    text = "model: Box.py:Mixture\nout: Box\nkernel: L\n"
    assert parsed(tmp_path, "o.yaml", text) == {
        "model": "Box.py:Mixture",
        "out": "Box",
        "kernel": "L",
    }


def test_the_words_are_those_that_exist():
    assert set(ALL["model"].words) == set(MODELS)
    assert set(ALL["domain"].words) == set(DOMAINS)


@pytest.mark.parametrize("space", ["\xa0", "\u202f", "\u2003", "\u3000", "\t", " \u200b"])
def test_any_space_is_a_space(tmp_path, space):
    expected = {"kappa": "3", "kernel": "-w(1)", "snes_max_it": "9"}
    yaml = "kappa: 3 \nkernel: “-w(1)”\nsnes:\n  max_it: 9\n"
    assert parsed(tmp_path, "o.yaml", yaml.replace(" ", space)) == expected
    plain = "-kappa 3 \n-kernel “-w(1)” -snes_max_it 9\n"
    assert parsed(tmp_path, "o.opts", plain.replace(" ", space)) == expected


def test_a_typed_coupling_replaces_that_of_a_file():
    arguments = parse(["solve", "-coupling", "1"], {"PETSC_OPTIONS": "-coupling_file g.csv"})
    assert "coupling_file" not in arguments.ours
