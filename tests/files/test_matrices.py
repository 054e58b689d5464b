"""MatrixMarket, MATLAB, NumPy and JSON files, one variable at a time."""

import contextlib

import h5py
import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy import io, sparse

from postred_client.files import FileError, read_array
from tests.data import shared_file

M = np.array([[1.5, 0, -2], [0, 0.25, 3]])
SYMMETRIC = np.array([[2, -0.0025], [-0.0025, 0]])
BANNER = "%%MatrixMarket matrix coordinate real symmetric\n% comment\n"


def dense(source):
    value = read_array(source)
    assert value.dtype == np.float64
    return value.toarray() if sparse.issparse(value) else value


@pytest.mark.parametrize("kind", [np.asarray, sparse.coo_array])
@pytest.mark.parametrize(
    "matrix", [M, M.T @ M, np.triu(M.T @ M, 1) - np.tril(M.T @ M, -1), np.array([[1, 2], [0, 3]])]
)
def test_matrix_market_as_scipy_writes_it_with_no_suffix(tmp_path, matrix, kind):
    io.mmwrite(tmp_path / "m.mtx", kind(matrix))
    assert_array_equal(dense((tmp_path / "m.mtx").rename(tmp_path / "m")), matrix)


@pytest.mark.parametrize(
    "text",
    [
        BANNER + "2 2 2\n1 1 2\n2 1 -2.5D-03",
        BANNER + "2 2 2\n1 1 2\n2 1 -0,0025\n",
        BANNER + "2 2 3\n1 1 2\n2 1 -0.0025\n1 2 -0.0025\n",
        BANNER.lower() + "\n2 2 2\n1 1 2\n\n1 2 -0.0025\n",
        "\ufeff" + (BANNER + "2 2 2\n1 1 2\n2 1 -0.0025\n").replace("\n", "\r\n"),
    ],
)
def test_matrix_market_that_scipy_misreads(tmp_path, text):
    (tmp_path / "m").write_bytes(text.encode())
    assert_array_equal(dense(tmp_path / "m"), SYMMETRIC)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (BANNER + "2 2 3\n1 1 2\n", "lists 1 entries, where its sizes call for 3"),
        (BANNER + "2 2 1\n0 0 2\n", "count from 1"),
        (BANNER + "2 2 2\n2 1 1\n1 2 5\n", "both sides of the diagonal"),
        (BANNER + "2 2 1\n1 1 2.5x\n", "line 4"),
        (BANNER.replace("real", "complex") + "2 2 1\n1 1 2 3\n", "complex"),
        ("2 2 1\n1 1 2\n", "a matrix starts like"),
    ],
)
def test_faulty_matrix_market_is_refused(tmp_path, text, cause):
    (tmp_path / "m.mtx").write_text(text)
    with pytest.raises(FileError, match=cause):
        read_array(tmp_path / "m.mtx")


def test_matlab_integers_become_floats_and_other_variables_do_no_harm(tmp_path):
    counts, path = np.array([[200, 0], [0, 100]], np.uint8), tmp_path / "w.mat"
    cell = np.array(["a", 1], object)
    io.savemat(path, {"C": counts, "s": {"deep": {"M": sparse.csc_array(M)}}, "z": 1j, "c": cell})
    assert_array_equal(-dense(f"{path}:C"), [[-200, 0], [0, -100]])
    assert_array_equal(dense(f"{path}:s.deep.M"), M)
    for name, cause in {"z": "complex", "c": "MATLAB cell", "K": "has: C, s.deep.M, z, c"}.items():
        with pytest.raises(FileError, match=cause):
            read_array(f"{path}:{name}")


def test_matlab_hdf5_is_stored_transposed_and_by_columns(tmp_path):
    path, columns = tmp_path / "w.mat", sparse.csc_array(M)
    with h5py.File(path, "w", userblock_size=512) as file:
        file.create_group("sys").attrs["MATLAB_class"] = np.bytes_("struct")
        file["sys/D"] = M.T
        file["S/data"], file["S/ir"], file["S/jc"] = columns.data, columns.indices, columns.indptr
        file["Z/jc"] = np.zeros(4, np.uint64)
        for name in ("sys/D", "S", "Z"):
            file[name].attrs["MATLAB_class"] = np.bytes_("double")
        file["S"].attrs["MATLAB_sparse"] = file["Z"].attrs["MATLAB_sparse"] = 2
    for name, expected in {"sys.D": M, "d": M, "S": M, "Z": 0 * M}.items():
        assert_array_equal(dense(f"{path}:{name}"), expected)


@pytest.mark.parametrize(
    ("source", "expected"),
    [
        ("array.mat:a2x2", [[1, 3], [4, 2]]),
        ("array.mat:a1x2", [[1, 2]]),
        ("array.mat:a2x2x2", np.dstack([[[1, 3], [4, 2]], [[1, 2], [3, 4]]])),
        ("logical.mat:logical_mat", [[1, 0, 0], [0, 1, 0], [1, 0, 0]]),
        ("sparse.mat:sparse_random", [[0, 6, 0], [8, 0, 1], [0, 0, 9]]),
        ("sparse.mat:sparse_eye", np.eye(20)),
        ("sparse.mat:sparse_logical", np.eye(5)),
        ("sparse.mat:sparse_zeros", np.zeros((20, 20))),
        ("struct.mat:s.c", [[1, 2, 3]]),
        ("sparse.mat:sparse_complex", "complex"),
        ("complex.mat", "complex"),
        ("struct.mat:s2.a", "struct array"),
    ],
)
def test_files_that_matlab_saved_as_v73(source, expected):
    source = shared_file("mat73") / source
    if isinstance(expected, str):
        with pytest.raises(FileError, match=f"holds {expected}|MATLAB {expected}"):
            read_array(source)
    else:
        assert_array_equal(dense(source), expected)


def test_numpy_and_json_files(tmp_path):
    np.save(tmp_path / "a.npy", np.asfortranarray(M, dtype=">f4"))
    np.savez_compressed(tmp_path / "b.npz", M=M, other=np.array([{}]))
    sparse.save_npz(tmp_path / "c.npz", sparse.csc_array(M))
    entries = {
        "shape": [2, 3],
        "row": [0, 0, 1, 1],
        "col": [0, 2, 1, 2],
        "data": [1.5, -2, 0.25, 3],
    }
    np.savez(tmp_path / "d.npz", **{f"M_{part}": values for part, values in entries.items()})
    (tmp_path / "e.json").write_text(str({"M": entries}).replace("'", '"'), encoding="utf-16")
    (tmp_path / "f").write_text(str(M.tolist()))
    for source in ("a.npy", "b.npz:M", "c.npz", "d.npz", "e.json", "f"):
        assert_array_equal(dense(tmp_path / source), M)
    with pytest.raises(FileError, match="allow_pickle"):
        read_array(tmp_path / "b.npz:other")


@pytest.mark.parametrize("name", ["m.mat", "m.npy", "m.npz"])
def test_a_file_cut_short_is_refused_or_whole(tmp_path, name):
    path = tmp_path / name
    save = {".mat": lambda p, m: io.savemat(p, {"M": m}), ".npy": np.save, ".npz": np.savez}
    save[path.suffix](path, M)
    content = path.read_bytes()
    for length in range(0, len(content), 7):
        path.write_bytes(content[:length])
        with contextlib.suppress(FileError):
            assert_array_equal(dense(path), M)
