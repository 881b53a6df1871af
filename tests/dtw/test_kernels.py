"""The kernels on every instruction set that this machine can run, and what a first call costs."""

import os
import platform

import numpy as np
import pytest
from kernel_checks import (
    check_bounded_search,
    check_diagonals,
    check_factors,
    check_fixed_point_matrices,
    check_lower_bounds,
)
from llvmlite import binding
from support import ROOT, run_python, walks

import timepoint
from timepoint.dtw import diagonals
from timepoint.dtw.pruned.pca import principal_components

_HOST = binding.get_host_cpu_features()
_IS_X86 = platform.machine().lower() in ("x86_64", "amd64")
# Besides the host's own, which every other test uses. The last has AVX-512's vectors in whatever registers.
TARGETS = {"generic": ("generic", "", False)}
if _IS_X86 and _HOST.get("avx512f"):
    TARGETS["avx2"] = "haswell", "+avx,+avx2,+fma", False
else:
    TARGETS["wide vectors"] = None, None, True


def test_one_pair_along_its_diagonals(rng, monkeypatch):
    check_diagonals(rng, 150)
    monkeypatch.setattr(diagonals, "CELLS_AT_ONCE", 50)
    check_diagonals(rng, 30)


@pytest.mark.parametrize("penalty", [None, 0.2])
def test_the_search_with_a_bound_for_each_pair(rng, penalty):
    check_bounded_search(rng, 40, penalty)
    check_bounded_search(rng, 30, penalty, shrunk=True)


@pytest.mark.parametrize("penalty", [None, 0.2, 1e6])
def test_integer_bounds_are_below_the_distance_and_near_it(rng, penalty):
    check_lower_bounds(rng, 150, penalty)


def test_matrices_in_fixed_point(rng):
    check_fixed_point_matrices(rng)


def test_factors_do_not_depend_on_their_company(rng):
    check_factors(rng)


def test_principal_components_are_orthonormal_and_hold_most_of_the_variance(rng):
    for rank, noise in (0, 0), (1, 0), (3, 1e-7), (3, 1e-4), (40, 0):
        spread = rng.standard_normal((500, rank)) * 0.8 ** np.arange(rank)
        values = 3 + spread @ rng.standard_normal((rank, 40)) + noise * rng.standard_normal((500, 40))
        directions = principal_components(values.astype(np.float32), 16)
        np.testing.assert_allclose(directions @ directions.T, np.diag(directions.any(axis=1)), atol=1e-12)
        most = np.linalg.eigvalsh(np.cov(values.T))[-16:].sum()
        assert (values @ directions.T).var(axis=0, ddof=1).sum() >= 0.98 * most


@pytest.mark.parametrize("target", TARGETS)
def test_other_instruction_sets(target, tmp_path):
    name, features, is_wide = TARGETS[target]
    environment = {**os.environ, "NUMBA_CACHE_DIR": str(tmp_path), "PYTHONPATH": str(ROOT / "tests")}
    if name:
        environment |= {"NUMBA_CPU_NAME": name, "NUMBA_CPU_FEATURES": features}
    code = (
        "import sys; sys.stderr = sys.stdout\n"
        "from numba.core import codegen; from unittest.mock import patch\n"
        f"claimed = codegen.get_host_cpu_features() + ',+avx512f' * {is_wide}\n"
        "from numba.core.registry import cpu_target; cpu_target.target_context  # with the true features\n"
        "with patch.object(codegen, 'get_host_cpu_features', lambda: claimed):\n"
        "    from timepoint.compute import simd\n"
        f"assert (simd.VECTOR_BYTES == 128) == {is_wide}\n"
        "import numpy as np, kernel_checks as checks; rng = np.random.default_rng(0)\n"
        "checks.check_diagonals(rng, 40); checks.check_bounded_search(rng, 10); checks.check_paths(rng)\n"
        "checks.check_bounded_search(rng, 10, shrunk=True); checks.check_lower_bounds(rng, 40)\n"
        "checks.check_factors(rng); checks.check_encoder(rng); checks.check_fixed_point_matrices(rng)\n"
        "checks.check_join(rng, 8, 2, 1000); checks.check_join(rng, 5, 5, 37)"
    )
    assert run_python(code, env=environment).count("timepoint: compiling") == 1


def test_plain_arrays_skip_validation_and_nothing_else_does(rng):
    (x, y), matcher = walks(rng, 2, 30), timepoint.DTW(window=0.2, penalty=0.1)
    for a in (
        x,
        x[::-2],
        x[None],
        x.astype(np.float32),
        x.astype(int),
        np.r_[x, np.nan],
        np.ma.array(x, mask=x == x[-1]),
    ):
        assert matcher.distance(a, y) == matcher.distance(a.tolist(), y.tolist())
    for bad, message in (np.r_[x, np.inf], "infinite"), (x * 1e200, "too large"), (x[:0], "empty"):
        with pytest.raises(ValueError, match=message):
            matcher.distance(bad, y)


def test_a_shipped_model_needs_no_torch_until_its_network_is_asked_for(tmp_path):
    code = (
        "import sys, numpy as np, timepoint; from timepoint.cli.main import main\n"
        "np.savetxt('a.csv', np.sin(np.arange(99) / 5)); main('align a.csv a.csv -o w.csv'.split())\n"
        "tp = timepoint.load(); tp.embed([[1, 2, 4]]); tp.nearest([[1, 2, 4]], [tp.extract([1, 3, 2])])\n"
        "print({'torch', 'lightning', 'pandas', 'scipy.signal', 'sklearn'} & set(sys.modules))\n"
        "print(timepoint.TimePoint(tp.network).network.stride)"
    )
    assert run_python(code, cwd=tmp_path).split() == ["set()", "8"]
