"""Tables in the forms that people bring."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import fpdist
from fpdist import InputError, McKeanVlasov
from fpdist.reading import table
from fpdist.reading.table import read_table

HALF = np.pi / 2
X = np.linspace(-HALF, HALF, 65)
DISTANCE = 0.4525437174329612


def kernel(x):
    return -np.sqrt(2 / np.pi) * np.cos(2 * x)


def text_of(x, values, separator=",", form="{:.16e}"):
    return "".join(
        f"{form.format(a)}{separator}{form.format(b)}\n" for a, b in zip(x, values, strict=True)
    )


CLEAN = text_of(X, kernel(X))


def distance(tmp_path, content):
    path = tmp_path / "w.csv"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return fpdist.solve(McKeanVlasov(kernel_file=path), "1/pi + cos(2*x)").distance


@pytest.mark.parametrize(
    "content",
    [
        CLEAN.replace(",", "\t"),
        "   " + CLEAN.replace(",", "   "),
        CLEAN.replace(",", ", "),
        CLEAN.replace(",", ";").replace(".", ","),
        CLEAN.replace(",", "\t").replace(".", ","),
        CLEAN.replace("e", "D"),
        CLEAN.replace("\n", "\r\n").encode("utf-8-sig"),
        CLEAN.replace("\n", "\r"),
        CLEAN.encode("utf-16"),
        CLEAN.encode("utf-16-be"),
        ("Noyau à 20 °C\n\nx,W\n" + CLEAN).encode("cp1252"),
        "2024 run, kernel of the model\n" + '"x","W(x)"\n' + CLEAN.replace("\n", "\n,\n"),
        "# x W\n% by MATLAB\n" + CLEAN.replace("\n", "  # a row\n") + "\n\n",
        "W,x\n" + text_of(kernel(X), X),
        "sep=;\n" + CLEAN.replace(",", ";").replace("\n", ";;\n"),
        ",x,W\n" + "".join(f"{i},{row}\n" for i, row in enumerate(CLEAN.split())),
        "".join(
            '"{}","{}"\n'.format(*r.replace(",", " ").replace(".", ",").split())
            for r in CLEAN.split()
        ),
    ],
    ids=range(17),
)
def test_spellings_give_the_clean_result(tmp_path, content):
    assert distance(tmp_path, content) == pytest.approx(DISTANCE, abs=1e-12)


@pytest.mark.parametrize(
    ("x", "within"),
    [
        (X[:-1], 1e-12),
        (X[1:], 1e-12),
        (X[::-1], 1e-12),
        (X + HALF, 1e-12),
        (X[:-1] + HALF, 1e-12),
        (X[32:], 1e-12),
        ((X[1:] + X[:-1]) / 2, 1e-12),
        (np.linspace(-HALF, HALF, 64), 1e-12),
        (HALF * np.sin(np.linspace(-HALF, HALF, 301)), 1e-7),
        (np.r_[0, np.sort(np.random.default_rng(1).uniform(0, HALF, 300)), HALF], 1e-7),
    ],
    ids=range(10),
)
def test_layouts_give_the_clean_result(tmp_path, x, within):
    assert distance(tmp_path, text_of(x, kernel(x))) == pytest.approx(DISTANCE, abs=within)


def test_rounded_coordinates_stay_an_even_grid(tmp_path):
    content = text_of(X, kernel(X), form="{:.5g}")
    assert distance(tmp_path, content) == pytest.approx(DISTANCE, abs=1e-5)


def test_a_guess_table_keeps_its_place(tmp_path):
    x = X[:-1] + HALF
    (tmp_path / "g.txt").write_text(text_of(x, np.exp(np.cos(2 * (x - X[40]))), " "))
    state = fpdist.solve(McKeanVlasov(), guess_file=tmp_path / "g.txt", n=64)
    assert state.u.argmax() == 40
    assert state.distance == pytest.approx(DISTANCE, abs=1e-12)


def changed(line, text):
    rows = CLEAN.splitlines()
    rows[line - 1] = text.format(*rows[line - 1].split(","))
    return "\n".join(rows)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (changed(7, "{0},"), "line 7: a value is missing"),
        (changed(1, "{0},"), "line 1: a value is missing"),
        (changed(9, "{0},NaN"), "line 9: 'NaN' is not finite"),
        (changed(5, "{0},oops"), "line 5: 'oops' is not a number"),
        (changed(5, "{0},{1},3"), "line 5: .* one column too many"),
        (changed(20, "{0},5"), "not even"),
        (CLEAN + text_of(X[3:4], [9]), "line 66: this x has another value on line 4"),
        (
            text_of(np.delete(X, range(10, 20)), kernel(np.delete(X, range(10, 20)))),
            "line 11: .*gap",
        ),
        (text_of(X / 2, kernel(X)), "lines 1 to 65: .* does not cover"),
        (text_of(2 * X, kernel(X)), "does not cover"),
        (CLEAN.replace(".", ","), "4 column"),
        ("x,W\n", "no rows"),
        (b"PK\x03\x04\x00\x00 a spreadsheet", "not a text file"),
    ],
    ids=range(13),
)
def test_broken_tables_are_refused_with_line_and_cause(tmp_path, content, message):
    with pytest.raises(InputError, match=message):
        distance(tmp_path, content)


def test_a_table_past_the_limit_is_refused_unread(tmp_path):
    with open(tmp_path / "huge.csv", "wb") as file:
        file.truncate(table.MAX_BYTES + 1)
    with pytest.raises(InputError, match="limit of 128 MB"):
        read_table(tmp_path / "huge.csv")


def test_a_pickled_array_is_not_loaded(tmp_path):
    np.save(tmp_path / "w.npy", np.array([print, 1], dtype=object))
    with pytest.raises(InputError, match="array of numbers"):
        McKeanVlasov(kernel_file=tmp_path / "w.npy")


NUMBERS = st.floats(-1e9, 1e9)


@given(
    rows=st.lists(st.tuples(NUMBERS, NUMBERS), min_size=4, max_size=12),
    marks=st.sampled_from([",.", "\t.", " .", ";.", ";,", "\t,"]),
    end=st.sampled_from(["\n", "\r\n", "\r"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
    head=st.sampled_from(["", "x y\n", "A title\n\n# note\n"]),
)
def test_any_numbers_come_back(tmp_path, rows, marks, end, encoding, head):
    lines = [marks[0].join(repr(v).replace(".", marks[1]) for v in row) for row in rows]
    (tmp_path / "t").write_bytes((head + "\n".join(lines)).replace("\n", end).encode(encoding))
    found = read_table(tmp_path / "t")
    assert list(zip(found.x, found.values, strict=True)) == rows


@settings(max_examples=300)
@given(st.text('019.,;-eD \t\n"#x', max_size=60).map(str.encode) | st.binary(max_size=40))
def test_any_bytes_give_a_table_or_a_clear_error(tmp_path, content):
    (tmp_path / "t").write_bytes(content)
    try:
        found = read_table(tmp_path / "t")
    except InputError as error:
        assert str(tmp_path) in str(error)
    else:
        assert np.isfinite([found.x, found.values]).all()
