"""Which variable of which file supplies which field."""

import gzip

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy import io, sparse

from postred_client.files import FileError, FileWarning, read_problem

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "error::RuntimeWarning")

A, C = np.array([[-1.0, 0.5], [0, -2]]), np.array([[1.0, 3]])


@pytest.fixture
def workspace(tmp_path):
    def save(**variables):
        io.savemat(tmp_path / "w.mat", variables)
        return tmp_path / "w.mat"

    return save


def test_lower_case_fields_of_a_struct_among_unrelated_variables(workspace):
    system = {"a": A, "b": C.T, "c": C, "d": 0, "e": np.empty((0, 0))}
    path = workspace(sys=system, g=9.81, z=1j, Noise_Std=0.1, method="olr", rank=2.0)
    fields = read_problem(path, times=[1, 2])
    assert_array_equal(fields.pop("A"), A)
    assert_array_equal(fields.pop("C"), C)
    assert fields == {"times": [1, 2], "noise_std": 0.1, "method": "olr", "rank": 2}


@pytest.mark.parametrize("e", [np.ones((2, 1)), np.array(["x", 1], object)])
def test_a_stray_e_is_no_mass_matrix(workspace, e):
    assert set(read_problem(workspace(A=A, C=C, e=e))) == {"A", "C"}


def test_an_order_beside_a_is_left_for_the_build_to_refuse(workspace):
    assert set(read_problem(workspace(A=A, C=C), order=2)) == {"A", "C", "order"}


def test_a_given_field_replaces_its_whole_group(workspace):
    path = workspace(A=A, C=C, prior_factor=C.T, rank=1, dt=0.1)
    fields = read_problem(path, prior_std=2, tolerance=0.1, ignore=["dt"])
    assert set(fields) == {"A", "C", "prior_std", "tolerance"}


def test_a_field_may_name_a_variable_or_a_file(workspace, tmp_path, caplog):
    caplog.set_level("INFO", "postred_client.files")
    np.save(tmp_path / "t.npy", [1, 2])
    path = workspace(K=A, C=C, E=2 * np.eye(2), spare=1)
    fields = read_problem(path, A="K", prior_covariance="E", times=tmp_path / "t.npy")
    for name, expected in {"A": A, "times": [1, 2], "prior_covariance": fields["E"]}.items():
        assert_array_equal(fields[name], expected)
    assert caplog.messages[-1] == "not used: spare"


def test_files_of_one_array_are_named_by_their_names(tmp_path):
    with gzip.open(tmp_path / "rod_A.mtx.gz", "wb") as file:
        io.mmwrite(file, sparse.coo_array(A))
    np.savetxt(tmp_path / "rod.C", C)
    np.save(tmp_path / "prior-std.npy", [1, 2])
    (tmp_path / "README").write_text("Not a matrix.")
    fields = read_problem(tmp_path)
    assert_array_equal(fields["A"].toarray(), A)
    assert_array_equal(fields["C"], C)
    assert_array_equal(fields["prior_std"], [1, 2])


@pytest.mark.parametrize("stiffness", ["K", "stiffness"])
def test_a_finite_element_model_as_a_folder_or_its_files(tmp_path, stiffness, caplog):
    caplog.set_level("INFO", "postred_client.files")
    given = {stiffness: -A, "M": 2 * np.eye(2), "C": C, "B": C.T, "source_matrix": 2 * C.T}
    for name, matrix in given.items():
        io.mmwrite(tmp_path / f"rod_{name}.mtx", matrix)
    paths = sorted(tmp_path.iterdir())
    np.savetxt(tmp_path / "depth_m.txt", [1, 2])
    for sources in ([tmp_path], paths):
        fields = read_problem(*sources, order=1, B="B")
        names = "stiffness", "mass", "C", "B", "source_matrix"
        assert set(fields) == {*names, "order"}
        for name, matrix in zip(names, given.values(), strict=True):
            assert_array_equal(fields[name], matrix)
    assert f"not read in {tmp_path}: depth_m.txt" in caplog.messages


def test_a_folder_tells_of_the_files_that_it_does_not_use(tmp_path):
    for name, matrix in {"A": A, "C": C, "M": 2 * np.eye(2)}.items():
        io.mmwrite(tmp_path / f"{name}.mtx", matrix)
    (tmp_path / "mass.txt").write_text("Not a matrix.")
    with pytest.warns(FileWarning) as told:
        assert set(read_problem(tmp_path)) == {"A", "C"}
    assert "mass.txt" in str(told[-1].message)
    assert "If it is E" in str(told[0].message)


@pytest.mark.parametrize(
    ("variables", "message"),
    [
        ({"A": A, "H": C}, r"no C.*w\.mat has: A, H"),
        ({"K": A, "H": C}, r"w\.mat has: K, H"),
        ({"old": {"A": A, "C": C}, "new": {"A": A, "C": C}}, r"A could be .*old\.A or .*new\.A"),
    ],
)
def test_a_missing_or_doubled_variable_lists_what_there_is(workspace, variables, message):
    with pytest.raises(FileError, match=message):
        read_problem(workspace(**variables))


@pytest.mark.parametrize(
    ("extra", "message"),
    [({"M": A}, "If it is E"), ({"dt": 0.1}, "discrete-time"), ({"prior_maen": 1}, "prior_mean")],
)
def test_a_variable_that_may_be_meant_otherwise_gives_a_warning(workspace, extra, message):
    with pytest.warns(FileWarning, match=message):
        read_problem(workspace(A=A, C=C, **extra))
