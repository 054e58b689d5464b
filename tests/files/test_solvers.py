"""Matrices and ensembles as finite-element codes and ensemble tools export them."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import io, sparse

from postred_client.files import FileError, FileWarning, read_array, read_problem
from tests.files.rod import FOLDER

pytestmark = pytest.mark.filterwarnings("ignore::postred_client.files.FileWarning")

ROD = FOLDER / "rod.mat"
FIELDS = {"a": "A", "c": "C", "e": "prior_ensemble"}
K = np.array([[4.0, -1, 0, 0], [-1, 5, -2, 0], [0, -2, 6, -3], [0, 0, -3, 7]])


def dense(matrix):
    return matrix.toarray() if sparse.issparse(matrix) else matrix


@pytest.mark.parametrize("path", sorted(FOLDER.glob("[ace]_*")), ids=lambda path: path.name)
def test_every_sample_gives_the_rods_own(path):
    field = FIELDS[path.name[0]]
    assert_allclose(
        dense(read_problem(ROD, **{field: path})[field]),
        dense(read_problem(ROD)[field]),
        rtol=1e-14,
    )


def test_comsol_and_a_bare_stiffness_keep_their_mass():
    expected = read_problem(ROD)
    for found, names in (
        (read_problem(FOLDER / "fe_mphstate.mat"), "AE"),
        (read_problem(FOLDER / "fe_KM.mat", order=1), ("stiffness", "mass")),
    ):
        assert_allclose(abs(dense(found[names[0]])), abs(dense(expected["A"])))
        assert_allclose(dense(found[names[1]]), dense(expected["E"]))
    with pytest.warns(FileWarning, match="Mc is not used. If it is E"):
        read_problem(FOLDER / "fe_mphstate.mat", A="MA")
    with pytest.warns(FileWarning, match="M is not used. If it is mass"):
        read_problem(FOLDER / "fe_KM.mat", stiffness="K", order=1, base="rod")
    with pytest.raises(FileError, match="If K is a stiffness, give --order"):
        read_problem(FOLDER / "fe_KM.mat")


@pytest.mark.parametrize("is_rutherford", [False, True])
def test_a_symmetric_boeing_file_whose_fields_touch(tmp_path, is_rutherford):
    half = sparse.csc_array(np.tril(K))
    cards = "4 1 1 2" if is_rutherford else "5 1 1 2 1"
    head = [
        "title",
        f"  {cards}",
        f"{'rsa' if is_rutherford else 'RSA'}   4   4   7   0",
        "(5I1)  (7I1)  (1P,4D11.4)",
    ]
    values = "".join(f"{value:11.4E}" for value in half.data).replace("E", "D")
    body = [
        "".join(map(str, half.indptr + 1)),
        "".join(map(str, half.indices + 1)),
        values[:44],
        values[44:],
    ]
    (tmp_path / "k").write_text(
        "\n".join([*head, *["F 1 0"][is_rutherford:], *body, *["1 2 3 4"][is_rutherford:]])
    )
    assert_array_equal(dense(read_array(tmp_path / "k")), K)
    io.hb_write(tmp_path / "u", sparse.csc_array(np.triu(K)))
    assert_array_equal(dense(read_array(tmp_path / "u")), np.triu(K))


def test_abaqus_numbers_the_mass_as_the_stiffness_though_it_leaves_some_out(tmp_path):
    dofs = ["3,1", "3,6", "10,1", "10,6"]
    entries = [
        f"{dofs[i]}, {dofs[j]}, {K[i, j]:e}" for i, j in zip(*np.tril(K).nonzero(), strict=True)
    ]
    (tmp_path / "job_STIF1.mtx").write_text("\n".join(entries[::-1]))
    (tmp_path / "job_MASS1.mtx").write_text("3,1, 3,1, 2.0\n  \n10,1, 10,1, 3.0\n")
    found = read_problem(
        stiffness=tmp_path / "job_STIF1.mtx", mass=tmp_path / "job_MASS1.mtx", order=2
    )
    assert_array_equal(dense(found["stiffness"]), K)
    assert_array_equal(dense(found["mass"]), np.diag([2, 0, 3, 0]))


@pytest.mark.parametrize("base", [0, 1])
def test_triplets_count_from_0_or_1_and_get_their_size_from_the_system(tmp_path, base):
    entries = sparse.coo_array(K)
    np.savetxt(tmp_path / "a", np.c_[entries.row + base, entries.col + base, entries.data])
    (tmp_path / "c").write_text(f"{base} {1 + base} 0.5\n")
    found = read_problem(A=tmp_path / "a", C=tmp_path / "c")
    assert_array_equal(dense(found["A"]), K)
    assert_array_equal(dense(found["C"]), [[0, 0.5, 0, 0]])
    (tmp_path / "e").write_text("1 1 1\n2 2 1\n")
    with pytest.raises(FileError, match="may count from 0 or from 1"):
        read_problem(A=tmp_path / "a", E=tmp_path / "e")
    (tmp_path / "c").write_text("1 2 1\n")
    assert_array_equal(read_problem(A=np.eye(3), C=tmp_path / "c")["C"], [[1, 2, 1]])


@pytest.mark.parametrize("integers", [">i4", ">i8"])
def test_petsc_with_either_size_of_integer(tmp_path, integers):
    rows = sparse.csr_array(np.triu(K))
    head = np.r_[1211216, 4, 4, rows.nnz, np.diff(rows.indptr), rows.indices].astype(integers)
    (tmp_path / "k").write_bytes(head.tobytes() + rows.data.astype(">f8").tobytes())
    assert_array_equal(dense(read_array(tmp_path / "k")), np.triu(K))


@pytest.mark.parametrize("labels", [[*range(5), "base"], range(6), [7, 3, 12, 40, 41, 2]])
def test_the_labels_of_members_are_no_state(tmp_path, labels):
    members = np.random.default_rng(0).standard_normal((6, 4))
    pd.DataFrame(members, pd.Index(labels, name="real_name"), list("wxyz")).to_csv(
        tmp_path / "e.csv"
    )
    assert_allclose(read_problem(A=K, prior_ensemble=tmp_path / "e.csv")["prior_ensemble"], members)


def test_members_in_a_folder_go_by_their_numbers_and_a_grid_by_its_language(tmp_path):
    members = np.random.default_rng(0).standard_normal((4, 11))
    (tmp_path / "runs").mkdir()
    for number, member in enumerate(members.T):
        np.save(tmp_path / "runs" / f"run{number}.npy", member)
    (tmp_path / "runs" / "README").write_text("1 2 3 4")
    io.savemat(tmp_path / "grid.mat", {"X": members.reshape(2, 2, 11, order="F")})
    for source in ("runs", "grid.mat"):
        assert_array_equal(
            read_problem(A=K, prior_ensemble=tmp_path / source)["prior_ensemble"], members
        )


MEMBERS = pd.DataFrame(np.random.default_rng(0).random((12, 8))).add_prefix("m")
PLACES = np.linspace(0.05, 0.95, 12)


@pytest.mark.parametrize(
    "frame",
    [
        *(MEMBERS.set_axis(pd.Index(PLACES, name=name)) for name in ("x_m", "Points:0", None)),
        MEMBERS.set_axis(pd.Index(np.arange(12)[::-1] * 3 + 101, name="Knotennummer")),
        MEMBERS.assign(x=PLACES, mean=MEMBERS.mean(axis=1)),
    ],
)
def test_what_describes_the_rows_is_no_member(tmp_path, frame):
    frame.to_csv(tmp_path / "e.csv")
    assert_array_equal(read_array(tmp_path / "e.csv", "prior_ensemble"), MEMBERS)


def test_members_named_for_times_stay(tmp_path):
    rising = np.sort(MEMBERS, axis=0)
    pd.DataFrame(rising).add_prefix("Time ").to_csv(tmp_path / "e.csv", index=False)
    header = "x " + " ".join(f"T (K) @ t={at}" for at in range(8))
    np.savetxt(tmp_path / "e.txt", np.c_[PLACES, rising], header=header, comments="% ")
    for name in ("e.csv", "e.txt"):
        assert_array_equal(read_array(tmp_path / name, "prior_ensemble"), rising)


def test_the_files_of_a_folder_must_agree_on_their_rows(tmp_path):
    for name, member in MEMBERS.items():
        pd.DataFrame({"node": range(12), "x": PLACES, "T": member}).to_csv(
            tmp_path / f"{name}.csv", index=False
        )
    assert_array_equal(read_array(tmp_path), MEMBERS)
    pd.read_csv(tmp_path / "m3.csv")[::-1].to_csv(tmp_path / "m3.csv", index=False)
    with pytest.raises(FileError, match=r"m3\.csv numbers or labels its rows otherwise"):
        read_array(tmp_path)


@pytest.mark.parametrize("index", [False, True])
def test_triplets_go_by_their_names(tmp_path, index):
    entries = sparse.coo_array(np.triu(K))
    frame = pd.DataFrame({"col": entries.col, "row": entries.row, "value": entries.data})
    frame.to_csv(tmp_path / "A.csv", index=index)
    assert_array_equal(dense(read_array(tmp_path / "A.csv", "A")), np.triu(K))
