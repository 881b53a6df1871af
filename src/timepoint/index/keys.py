"""Two cheap stand-ins for a series: its key, and a sketch of that key. Their recipes are part of the format.

A key is the descriptors' means over equal shares of the keypoints, and then the global descriptor. A sketch
is the key's leading principal components.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from timepoint.compute.jit import kernel
from timepoint.dtw.problem import Sequences

_SEGMENTS = 8
_SKETCH_SIZE = 96
_GLOBAL_WEIGHT = 2.0
_GLOBAL_FLOOR, _SHAPE_FLOOR = 0.01, 0.02


def faiss() -> Any:
    try:
        import faiss
    except ImportError:
        raise ValueError("an index needs FAISS: install timepoint with its extra `index`") from None
    return faiss


@contextmanager
def on_this_thread() -> Iterator[Any]:
    """FAISS, with no threads of its own: on macOS, its OpenMP beside torch's is known to crash."""
    library = faiss()
    before = library.omp_get_max_threads()  # the setting is the calling thread's alone
    library.omp_set_num_threads(1)
    try:
        yield library
    finally:
        library.omp_set_num_threads(before)


def keys_of(sequences: Sequences) -> np.ndarray:
    """(count, key size) in float16."""
    parts = [_pooled(sequences.values, sequences.offsets).reshape(len(sequences), -1) / _SEGMENTS**0.5]
    if sequences.global_descriptors is not None:
        parts.append(_GLOBAL_WEIGHT * sequences.global_descriptors)
    return np.hstack(parts).astype("<f2")


def projection_of(keys: np.ndarray) -> np.ndarray:
    """(key size, sketch size), from a sample of keys."""
    from sklearn.utils.extmath import randomized_svd  # slow to import

    centred = keys.astype(np.float32) - keys.mean(axis=0, dtype=np.float32)
    return np.ascontiguousarray(
        randomized_svd(centred, min(_SKETCH_SIZE, *keys.shape), random_state=0)[2].T, "<f4"
    )


def sketches_of(keys: np.ndarray, projection: np.ndarray) -> np.ndarray:
    return keys.astype(np.float32) @ projection


def estimates(key: np.ndarray, keys: np.ndarray, dim: int) -> np.ndarray:
    """Numbers (keys,) that rank about as the true distances from one key do. `dim` is the descriptors'."""
    with on_this_thread() as library:
        codec = library.ScalarQuantizer(keys.shape[1], library.ScalarQuantizer.QT_fp16)  # NumPy's is slower
        apart = codec.decode(keys.view(np.uint8))
    apart -= key.astype(np.float32)
    shapes, pooled = (np.einsum("ij,ij->i", p, p) for p in np.split(apart, [_SEGMENTS * dim], axis=1))
    return (_SHAPE_FLOOR + shapes) * (_GLOBAL_FLOOR + np.sqrt(pooled) / _GLOBAL_WEIGHT)


@kernel
def _pooled(values: np.ndarray, offsets: np.ndarray) -> np.ndarray:
    """(count, segments, dim). A step that straddles two segments counts in both, by its share."""
    pooled = np.zeros((len(offsets) - 1, _SEGMENTS, values.shape[1]), np.float32)
    for index in range(len(pooled)):
        steps = offsets[index + 1] - offsets[index]
        for segment in range(_SEGMENTS):
            start, stop = segment * steps / _SEGMENTS, (segment + 1) * steps / _SEGMENTS
            for step in range(int(start), int(np.ceil(stop))):
                share = np.float32((min(stop, step + 1) - max(start, step)) / (stop - start))
                source, target = values[offsets[index] + step], pooled[index, segment]
                for k in range(len(source)):
                    target[k] += share * source[k]
    return pooled
