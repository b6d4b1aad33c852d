"""The CUDA source of FDT's solve on real threads and barriers, under the sanitisers. See fft_harness.cpp."""

import os
import platform
import shutil
import subprocess
import sys
from functools import partial

import pytest
import torch

from helpers import ROOT
from spectra import assert_solves, problem

COMPILER = shutil.which(os.environ.get("CXX", "c++"))
pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(sys.platform != "linux" or not COMPILER, reason="the harness needs Linux and a C++ compiler"),
]
AS_ON_A_GPU = 0
# The thread sanitiser tracks at most 256 threads at once, and two blocks run together.
FEWER_THREADS = 64
# Between them: every radix in each pass; Bluestein; and 32, 16, 8 and 4 lines in a block.
SIZES = [(1, 1), (2, 17), (56, 39), (39, 56), (220, 5), (5, 220), (134, 3)]
# 2 lines in a block; 1 that fills shared memory; and lines that spill to the scratch, with and without Bluestein.
# Their other passes have hundreds of bundles, so these run with one warp.
LONG_SIZES, WARP = [(1, 2048), (6144, 1), (1, 8192), (3079, 5)], 32


def compiled(folder, sanitisers):
    program = folder / "fft_harness"
    flags = "-std=c++20", "-O0", "-g1", "-pthread", f"-fsanitize={sanitisers}", "-fno-sanitize-recover=all"
    source = ROOT / "tests/ops/fft_harness.cpp"
    subprocess.run([COMPILER, *flags, f"-I{ROOT / 'kernels'}", source, "-o", program], check=True)
    # Older sanitisers cannot start if the kernel randomises many bits of an address, so use fixed ones where allowed.
    fixed = ["setarch", platform.machine(), "-R"]
    prefix = fixed if shutil.which("setarch") and subprocess.run([*fixed, "true"]).returncode == 0 else []

    def run(arguments, threads, blocks=2, skipped=(0, 0)):
        residual, *rest = arguments
        pictures, _, height, width = residual.shape
        return subprocess.run(
            [*prefix, program, *map(str, (pictures, height, width, threads, blocks, *skipped))],
            input=b"".join(tensor.numpy().tobytes() for tensor in (residual.permute(0, 2, 3, 1), *rest)),
            env=os.environ | {"TSAN_OPTIONS": "halt_on_error=1:symbolize=0", "ASAN_OPTIONS": "detect_leaks=0"},
            capture_output=True,
            timeout=300,  # threads that disagree on the number of barriers would hang
        )

    return run


@pytest.fixture(scope="module")
def with_address_sanitiser(tmp_path_factory):
    return compiled(tmp_path_factory.mktemp("address"), "address,undefined")


@pytest.fixture(scope="module")
def with_thread_sanitiser(tmp_path_factory):
    return compiled(tmp_path_factory.mktemp("thread"), "thread")


def assert_clean(result, arguments):
    assert result.returncode == 0, result.stderr.decode()
    pictures, _, height, width = arguments[0].shape
    out = torch.frombuffer(bytearray(result.stdout), dtype=torch.float32)
    assert_solves(out.view(pictures, height, width, 4).permute(0, 3, 1, 2), arguments)


def assert_all_clean(run, threads):
    for size in SIZES:
        arguments = problem(*size)
        assert_clean(run(arguments, threads), arguments)
    for size in LONG_SIZES:
        arguments = problem(*size, pictures=1)
        assert_clean(run(arguments, WARP), arguments)


@pytest.mark.long
def test_no_access_is_out_of_bounds(with_address_sanitiser):
    assert_all_clean(with_address_sanitiser, AS_ON_A_GPU)


@pytest.mark.long
def test_no_threads_race(with_thread_sanitiser):
    assert_all_clean(with_thread_sanitiser, FEWER_THREADS)


@pytest.mark.parametrize(
    ("size", "number", "between_bundles"),
    [((60, 1), 2, False), ((1, 67), 1, True)],
    ids=["columns, mixed radix", "rows, Bluestein"],
)
def test_the_thread_sanitiser_catches_each_removed_barrier(with_thread_sanitiser, size, number, between_bundles):
    """One block takes two bundles. Along columns a thread loads just where it stored, so they cannot race."""
    arguments = problem(*size)
    run = partial(with_thread_sanitiser, arguments, FEWER_THREADS, blocks=1)
    whole = run()
    assert_clean(whole, arguments)
    in_a_bundle = int(whole.stderr.split()[number - 1]) // 2
    assert in_a_bundle > 5
    for barrier in range(1, in_a_bundle + between_bundles + 1):
        assert b"ThreadSanitizer: data race" in run(skipped=(number, barrier)).stderr, barrier
