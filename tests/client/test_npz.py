"""Our npz code against NumPy's and zipfile's, and against damaged and hostile input."""

import io
import struct
import tracemalloc
import zipfile

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra import numpy as hnp
from scipy import sparse

from postred_contract import npz
from postred_contract.errors import InvalidInputError, LimitExceededError

SAMPLE = {"x": np.arange(6.0).reshape(2, 3), "method": np.array("olr"), "rank": np.array(3)}
TYPES = st.sampled_from(["<f8", ">f8", "<f4", "<i2", "u1", "?", "<c16", "S3"])
ARRAYS = hnp.arrays(TYPES, hnp.array_shapes(min_dims=0, min_side=0))
quick = settings(max_examples=100, derandomize=True, deadline=None)


def saved(arrays, save=np.savez):
    file = io.BytesIO()
    save(file, **arrays)
    return file.getvalue()


def zipped(*members, compression=zipfile.ZIP_STORED):
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w", compression) as archive:
        for name, content in members:
            archive.writestr(name, content)
    return file.getvalue()


def npy_file(kind, shape, content=b""):
    text = f"{{'descr': {kind!r}, 'fortran_order': False, 'shape': {shape}, }}\n".encode()
    return b"\x93NUMPY\1\0" + struct.pack("<H", len(text)) + text + content


def assert_same(found, expected):
    assert list(found) == list(expected)
    for name, array in expected.items():
        np.testing.assert_array_equal(found[name], array, strict=True)


@quick
@given(st.dictionaries(st.text("abcé_", min_size=1), ARRAYS, max_size=3), st.booleans())
def test_numpy_and_we_read_each_other(arrays, transpose):
    arrays = {name: a.T if transpose else a for name, a in arrays.items()} | SAMPLE
    ours = npz.dumps(arrays)
    assert len(ours) == npz.stream_size(arrays)
    assert_same(np.load(io.BytesIO(ours)), arrays)
    for data in (ours, saved(arrays), saved(arrays, np.savez_compressed)):
        found = npz.loads(data)
        assert_same(found, arrays)
        assert all(a.flags.aligned and not a.flags.writeable for a in found.values())


@pytest.mark.parametrize("layout", [np.asarray, np.transpose, lambda a: a[:, ::2]])
def test_big_arrays_are_streamed_and_mapped_without_a_copy(layout, tmp_path):
    arrays = SAMPLE | {"big": layout(np.arange(4e6).reshape(2000, -1))}
    tracemalloc.start()
    with (tmp_path / "big.npz").open("wb") as file:
        file.writelines(npz.stream(arrays))
    found = npz.read(tmp_path / "big.npz")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < arrays["big"].nbytes / 3
    assert_same(found, arrays)
    assert all(array.ctypes.data % 64 == 0 for array in found.values())


@pytest.mark.parametrize("write", [npz.dumps, saved, lambda a: saved(a, np.savez_compressed)])
def test_damage_anywhere_is_refused_or_harmless(write):
    data = write(SAMPLE)
    for at in range(len(data)):
        with pytest.raises(InvalidInputError):
            npz.loads(data[:at])
        for mask in (0x01, 0xFF):
            try:
                found = npz.loads(data[:at] + bytes([data[at] ^ mask]) + data[at + 1 :])
            except InvalidInputError:
                continue
            assert_same(found, SAMPLE)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (npy_file("<f8", (10**6, 10**6), bytes(8)), "needs 8000000000000 bytes"),
        (npy_file("<f8", (0, 10**30)), "cannot be read"),
        (npy_file("<f8", (1,) * 100, bytes(8)), "cannot be read"),
        (npy_file("<f8", (-1,), bytes(8)), "header is damaged"),
        (npy_file("<f3", (1,), bytes(3)), "cannot be read"),
        (npy_file("|O", (1,), bytes(8)), "pickles are never read"),
        (npy_file("<U0", (10**12,)), "plain numbers or text"),
        (npy_file("<U1", (), b"\xff" * 4), "not in range"),
        (b"just some text", "not in the npy format"),
    ],
)
def test_a_hostile_member_is_refused_by_name(content, cause):
    with pytest.raises(InvalidInputError, match=cause) as caught:
        npz.loads(zipped(("A.npy", content)))
    assert caught.value.field == "A"


def test_a_name_given_twice_is_refused():
    one = npy_file("<f8", (), bytes(8))
    with pytest.raises(InvalidInputError, match="twice"):
        npz.loads(zipped(("A.npy", one), ("A", one)))


def test_a_zip_bomb_is_refused_whether_or_not_it_declares_its_size():
    bomb = saved({"A": np.zeros(10**7)}, np.savez_compressed)
    with pytest.raises(LimitExceededError, match="80,000,128 bytes"):
        npz.loads(bomb, max_bytes=10**6)
    at = bomb.rindex(b"PK\1\2") + 24
    tracemalloc.start()
    with pytest.raises(InvalidInputError, match="declared 200 bytes"):
        npz.loads(bomb[:at] + struct.pack("<I", 200) + bomb[at + 4 :], max_bytes=10**6)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 6e7


def test_an_empty_file_is_refused(tmp_path):
    (tmp_path / "empty").touch()
    with pytest.raises(InvalidInputError, match="not a zip"):
        npz.read(tmp_path / "empty")


def test_a_data_frame_s_own_missing_value_becomes_nan():
    class Frame(list):
        def isna(self):
            return [cell is ... for cell in self]

    np.testing.assert_array_equal(npz.flatten({"y": Frame([1.5, ...])})["y"], [1.5, np.nan])


def test_fields_survive_flattening():
    fields = {
        "A": sparse.csr_array([[0, 2.0], [3, 0]]),
        "measurements": [1, None],
        "state": np.ma.array([1, 2], mask=[True, False]),
        "include": ["mean"],
        "rank": None,
    }
    found = npz.unflatten(npz.loads(npz.dumps(npz.flatten(fields))))
    assert {part: a.tolist() for part, a in found.pop("A").items()} == {
        "shape": [2, 2],
        "row": [0, 1],
        "col": [1, 0],
        "data": [2, 3],
    }
    expected = {"measurements": [1, np.nan], "state": [np.nan, 2], "include": ["mean"]}
    assert_same(found, {name: np.array(value) for name, value in expected.items()})


@pytest.mark.parametrize("value", [[[1, 2], [3]], {"shape": [1, 1]}, object()])
def test_what_is_no_array_is_refused_by_name(value):
    with pytest.raises(InvalidInputError) as caught:
        npz.flatten({"C": value})
    assert caught.value.field == "C"


def test_an_incomplete_sparse_matrix_is_refused():
    with pytest.raises(InvalidInputError, match="lacks A_col, A_data"):
        npz.unflatten({"A_shape": [1, 1], "A_row": [0]})
