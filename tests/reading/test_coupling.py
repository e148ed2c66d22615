"""A mixture's coupling, in the forms in which people keep matrices and networks."""

import numpy as np
import pytest
import scipy.io
import scipy.sparse
from hypothesis import given, settings
from hypothesis import strategies as st

import fpdist
from fpdist import InputError, Mixture
from fpdist.reading.coupling_options import read_coupling

SYMMETRIC = [[1, 0.5, 0], [0.5, 2, 0.25], [0, 0.25, 1.5]]
LOPSIDED = [[1, 0.5, 0], [3, 2, 0.25], [4, 5, 1.5]]
TRIANGLE = [[0, 0.5, 2], [0.5, 0, 0.25], [2, 0.25, 0]]
PATH = [[0, 1, 0], [1, 0, 2], [0, 2, 0]]
RING = [[0, 1, 0, 1], [1, 0, 1, 0], [0, 1, 0, 1], [1, 0, 1, 0]]
MARKET = "%%MatrixMarket matrix coordinate real symmetric\n% a path\n3 3 2\n"


def read(tmp_path, text, name="g.csv"):
    (tmp_path / name).write_text(text)
    matrix, notes = read_coupling({"coupling_file": tmp_path / name})
    return matrix.tolist(), " ".join(notes)


class Frame:
    """As much of a data frame as pandas and polars have in common, and perhaps an index."""

    def __init__(self, rows, columns, index=None):
        self.rows, self.columns = rows, columns
        if index is not None:
            self.index = index

    def __array__(self, dtype=None, copy=None):
        mixed = any(isinstance(entry, str) for entry in self.rows[0])
        return np.array(self.rows, dtype=object if mixed else float)


@pytest.mark.parametrize(
    ("text", "note"),
    [
        (",x,y,z\nx,1,.5,0\ny,3,2,.25\nz,4,5,1.5\n", ""),
        (",x,z,y\nx,1,0,.5\ny,3,.25,2\nz,4,1.5,5\n", "matched"),
        ("Ions, 2024\n\nion;Cl;NA;K\nNa;0,5;1;0\nCl;2;3;0,25\nK;5;4;1,5\n", "Na, Cl, K"),
        ('"y" "z" "x"\n"x" .5 0 1\n"y" 2 .25 3\n"z" 5 1.5 4\n', "matched"),
        ("name,x,z,y\n-,kT,kT,kT\nx,1,0,.5\ny,3,.25,2\nz,4,1.5,5\n", "matched"),
        ("x,z,y,name\n1,0,.5,x\n3,.25,2,y\n4,1.5,5,z\n", "matched"),
        ("# y z x\nx .5 0 1\ny 2 .25 3\nz 5 1.5 4\n", "matched"),
        (",7,2,5\n7,1,.5,0\n2,3,2,.25\n5,4,5,1.5\n", ""),
        ("id,2,7,5\n7,.5,1,0\n2,2,3,.25\n5,5,4,1.5\n", "7, 2, 5"),
        ("  2 7 5\n7 .5 1 0\n2 2 3 .25\n5 5 4 1.5\n", "matched"),
        (",0,2,1\n0,1,0,.5\n1,3,.25,2\n2,4,1.5,5\n", "matched"),
        (",1,2,3\n0,1,.5,0\n1,3,2,.25\n2,4,5,1.5\n", ""),
        ('"","V1","V2","V3"\n"1",1,.5,0\n"2",3,2,.25\n"3",4,5,1.5\n', ""),
        (",0,1,2\nx,1,.5,0\ny,3,2,.25\nz,4,5,1.5\n", ""),
        ("0,1,2\n1.0,.5,0\n3,2,.25\n4,5,1.5\n", ""),
        ("x,1,.5,0\ny,3,2,.25\nz,4,5,1.5\n", ""),
        (",p,q,r\nx,1,.5,0\ny,3,2,.25\nz,4,5,1.5\n", "No label matches"),
        (",,,,\n,1,.5,0,\n,3,2,.25,\n,4,5,1.5,\n", ""),
    ],
)
def test_columns_follow_the_rows_by_their_labels(tmp_path, text, note):
    matrix, notes = read(tmp_path, text)
    assert matrix == LOPSIDED
    assert note in notes if note else not notes


@pytest.mark.parametrize(
    ("text", "expected", "note"),
    [
        ("source,target,weight\n1,2,.5\n3,2,.25\n1,3,2\n", TRIANGLE, "undirected"),
        ("Weight;To;From\n0,5;2;1\n0,25;3;2\n2;3;1\n", TRIANGLE, "undirected"),
        (",source,target,w\n0,c,a,.5\n1,c,b,2\n2,a,b,.25\n", TRIANGLE, "are c, a, b"),
        ("# source target weight\n9 10 .5\n9 30 2\n10 30 .25\n", TRIANGLE, "are 9, 10, 30"),
        ("i,j,weight\n0,1,.5\n0,2,2\n1,2,.25\n", TRIANGLE, "undirected"),
        ("ant bee .5\nant cat 2\nbee cat .25\n", TRIANGLE, "undirected"),
        ("Source,Target,Type,Id,Weight\n0,1,Undirected,0,1\n1,2,Undirected,1,2\n", PATH, "und"),
        ("0 1 1\n1 0 1\n1 2 2\n2 1 2\n", PATH, "of directed"),
        ("from,to,weight\n1,1,5\n1,2,3\n", [[5, 3], [3, 0]], "undirected"),
        ("from,to,weight\n1,2,3\n2,1,-1\n3,1,2\n", [[0, 3, 0], [-1, 0, 0], [2, 0, 0]], "of dir"),
        ("source,target\na,b\nb,c\nc,d\nd,a\n", RING, "undirected"),
        ("1 2\n2 3\n3 4\n4 1\n", RING, "undirected"),
    ],
)
def test_lists_of_edges(tmp_path, text, expected, note):
    matrix, notes = read(tmp_path, text)
    assert matrix == expected
    assert note in notes


@pytest.mark.parametrize("text", ["1 2\n3 4\n", "0 1 1\n1 0 1\n1 1 0\n", "0 1 0\n0 0 1\n1 0 0\n"])
def test_small_matrices_of_whole_numbers_stay_matrices(tmp_path, text):
    assert read(tmp_path, text) == (np.loadtxt(text.splitlines()).tolist(), "")


@pytest.mark.parametrize("form", [np.array, scipy.sparse.coo_matrix])
@pytest.mark.parametrize("matrix", [LOPSIDED, SYMMETRIC, PATH, [[0, 2], [-2, 0]]])
def test_matrix_market_as_scipy_writes_it(tmp_path, form, matrix):
    scipy.io.mmwrite(tmp_path / "g.mtx", form(matrix))
    assert read(tmp_path, (tmp_path / "g.mtx").read_text(), "any name") == (matrix, "")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (",a,b\na,1,2\nc,3,4\n", "rows are labelled a, c, and the columns a, b"),
        (",a,b,b\na,1,2,3\na,1,2,3\nb,1,2,3\n", "one row and one column"),
        (",5,6\n7,1,2\n8,3,4\n", "must name the same species"),
        (",a,b\na,1,2\nb,3\n", "line 3: it has 2 entries"),
        (",a,b,c\na,1,2,3\nb,3,4,5\n", "must be square"),
        ("1,2.5\n,4\n", "line 2: an entry is missing"),
        ("1,2.5\nNaN,4\n", "line 2: 'NaN' is no finite number"),
        ("0,1,.5\n0,2,2\n1,2,.25\n", "3 x 3 matrix or a list of 3 edges"),
        ("0,1,.5\n1,2,.25\n", "2 x 2 matrix or a list of 2 edges"),
        ("source,target,weight\n", "no edge"),
        ("source,target,weight\na,b,1\nA,b,2\n", "line 3: .* on line 2 too"),
        ("source,target,weight\na,b,1\nb,c\n", "line 3: a value is missing"),
        ("source,target,weight\na,b,1,5\n", "line 2: it has 4 entries"),
        ("source,target,cost,time\na,b,1,2\n", "which of cost, time"),
        ("Source,Target,Type\na,b,Directed\n", "called directed"),
        (MARKET + "2 1 1\n", "Matrix Market"),
        (MARKET + "2 1 1\n3 2 2\n3 1 1\n", "Matrix Market"),
        (MARKET + "2 1 1\n4 2 2\n", "Matrix Market"),
        (MARKET + "2 1 1\n1 2 1\n", "given twice"),
        (MARKET + "2 1 1\n3 2\n", "line 5"),
        (MARKET.replace("3 3 2", "99999 99999 1") + "2 1 1\n", "limit"),
        (MARKET.replace("real", "complex") + "2 1 1 1\n3 2 1 1\n", "complex"),
    ],
)
def test_what_is_in_doubt_is_refused(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, text)


def test_matrix_market_without_its_banner_is_no_table(tmp_path):
    with pytest.raises(InputError, match="first line"):
        read(tmp_path, "3 3 2\n2 1 1\n3 2 2\n", "g.mtx")


@pytest.mark.slow
@settings(max_examples=200)
@given(st.sampled_from(["", MARKET, "from,to,w\n"]), st.text("012.,;- \t\n#a", max_size=30))
def test_any_text_gives_a_matrix_or_a_clear_error(tmp_path, head, text):
    try:
        matrix = np.array(read(tmp_path, head + text)[0])
    except InputError as error:
        assert str(tmp_path) in str(error)
    else:
        assert matrix.shape == (len(matrix),) * 2 and np.isfinite(matrix).all()


@pytest.mark.filterwarnings("ignore::fpdist.FpdistWarning")
@pytest.mark.parametrize(
    ("text", "distance"),
    [
        (",p,r,q\np,1,0,.5\nq,.5,.25,2\nr,0,1.5,.25\n", 1.362727319),
        (",8,3,5\n8,1,.5,0\n3,.5,2,.25\n5,0,.25,1.5\n", 1.362727319),
        ("from,to,weight\n1,2,.5\n1,3,2\n2,3,.25\n", 1.282137611),
        (MARKET + "2 1 1\n3 2 2\n", 1.357097329),
    ],
)
def test_the_states_of_couplings_from_files(tmp_path, text, distance):
    notes = read(tmp_path, text)[1]
    state = fpdist.solve(Mixture("-cos(2*x)", kappa=2, coupling_file=tmp_path / "g.csv"))
    assert state.distance == pytest.approx(distance, abs=1e-8)
    assert " ".join(state.result.warnings) == notes


@pytest.mark.filterwarnings("ignore::fpdist.FpdistWarning")
@pytest.mark.parametrize(
    "coupling",
    [
        scipy.sparse.csr_matrix(SYMMETRIC),
        scipy.sparse.csr_matrix(SYMMETRIC).todense(),
        Frame(np.array(SYMMETRIC)[:, [2, 0, 1]], "cab", "abc"),
        Frame(SYMMETRIC, "abc"),
        Frame(
            [["a", "a", 1], ["a", "b", 0.5], ["b", "b", 2], ["b", "c", 0.25], ["c", "c", 1.5]],
            ["source", "target", "weight"],
        ),
    ],
    ids=["sparse", "np.matrix", "labelled frame", "frame without an index", "frame of edges"],
)
def test_objects_of_python_are_solved_recorded_and_resumed(tmp_path, coupling):
    def solved(coupling, **options):
        model = Mixture("-cos(2*x)", kappa=2, coupling=coupling)
        return fpdist.solve(model, out=tmp_path, **options)

    state = solved(coupling)
    assert state.distance == pytest.approx(1.362727319, abs=1e-8)
    recorded = state.result.options.coupling
    assert recorded == "1.0,0.5,0.0;0.5,2.0,0.25;0.0,0.25,1.5"
    assert solved(coupling, resume=True) == solved(recorded, resume=True) == state
    with pytest.raises(InputError, match="-coupling was"):
        solved(scipy.sparse.csr_matrix(PATH), resume=True)


@pytest.mark.parametrize(
    ("coupling", "message"),
    [
        (Frame(SYMMETRIC, "abd", "abc"), "one row and one column"),
        (Frame(SYMMETRIC[:2], "abc", "ab"), "2 x 3"),
        (scipy.sparse.eye(2) * 1j, "complex"),
        (scipy.sparse.eye(10**5), "limit"),
        (np.ma.masked_equal(SYMMETRIC, 2), "masked"),
    ],
)
def test_bad_objects_of_python(coupling, message):
    with pytest.raises(InputError, match=message):
        Mixture(coupling=coupling)
