# Sourced by the scripts beside it.
set -euo pipefail
cd "$(dirname "${BASH_SOURCE[0]}")/.."
# The tests start many interpreters, which should not each compile every import again.
unset PYTHONDONTWRITEBYTECODE

pytest_options=(-q -n auto --maxprocesses 4 --dist loadgroup)
# The tests already run a process to a core, and idle BLAS threads would spin against them.
run_tests() { OPENBLAS_NUM_THREADS=1 python -m pytest "${pytest_options[@]}" "$@"; }

# environment FOLDER PIP-ARGUMENTS...: make a virtual environment if need be, and enter it.
environment() {
    [ -x "$1/bin/pip" ] || "${PYTHON:-python3}" -m venv "$1"
    export PATH="$PWD/$1/bin:$PATH"
    shift
    # uv is many times quicker, but only pip knows of a mirror that is set up for pip.
    { python -m pip install --quiet --disable-pip-version-check uv &&
        uv pip install --quiet --python "$(command -v python)" "$@"; } ||
        python -m pip install --quiet --disable-pip-version-check "$@"
}

# interpreters: list "minor path" for each CPython 3 on the path or under pyenv, oldest first.
interpreters() {
    for python in $(compgen -c python3. | grep -E '^python3\.[0-9]+$') \
        "${PYENV_ROOT:-$HOME/.pyenv}"/versions/3.*/bin/python; do
        "$python" -c 'import sys; print(sys.version_info[1], sys.executable)' 2>/dev/null || true
    done | sort --numeric-sort
}

# gpu_environment [EXTRA]: for a real GPU. By default, the extra that suits its card and driver.
gpu_environment() {
    local extra=${1:-}
    environment .venv-gpu uv
    [ -n "$extra" ] || extra=$(python -c 'from gpuedge._backends.cuda.installation import Installation
print(Installation.here().extra)')
    environment .venv-gpu -e ".[test,$extra]"
}

# cupy_packages 14.0|14.2|14.3: list that CuPy, the compilers and the libraries that it imports, but
# not RAPIDS. 14.2 is for CUDA 13, and the others for CUDA 12. 14.0 has the oldest numba-cuda.
cupy_packages() {
    local cupy=cupy-cuda12x suffix=-cu12 others=(nvidia-cu{solver,sparse}-cu12) ptx="numba-cuda[cu12]"
    if [ "$1" = 14.2 ]; then
        cupy=cupy-cuda13x suffix="==13.*" others=("nvidia-cusolver==12.*" "nvidia-cusparse==12.*")
        ptx="numba-cuda[cu13]"
    fi
    [ "$1" != 14.0 ] || ptx+="==0.19.*"
    printf '%s\n' "$cupy==$1.*" "$ptx" "${others[@]}" \
        nvidia-{cuda-nvrtc,cuda-runtime,cublas,nvjitlink}"$suffix"
}

# cuda_environment 14.0|14.2|14.3: those, the extras and the test tools. Numba is the newest that
# RAPIDS allows; with 14.0, the newest that our oldest RAPIDS allows.
cuda_environment() {
    local numba=0.64 cupy
    [ "$1" != 14.0 ] || numba=0.61
    mapfile -t cupy < <(cupy_packages "$1")
    environment ".venv-cupy$1" -e ".[all]" "numba==$numba.*" "${cupy[@]}" \
        "coverage>=7.10" cvxopt hypothesis pytest pytest-timeout pytest-xdist
}

# bare_cuda_environment: a GPU node that has CuPy, the test tools and what gpuedge requires.
# It lacks gpuedge itself too. Its GPU is the harness, with no stand-ins for RAPIDS.
bare_cuda_environment() {
    local packages
    mapfile -t packages < <(cupy_packages 14.2 && "${PYTHON:-python3}" -c 'import tomllib
print(*tomllib.load(open("pyproject.toml", "rb"))["project"]["dependencies"], sep="\n")')
    environment .venv-cupy-bare "${packages[@]}" pytest pytest-xdist hypothesis
    export PYTHONPATH="$PWD/tests/cuda/harness/everywhere:$PWD" GPUEDGE_WITHOUT_RAPIDS=1
    export CUPY_CACHE_DIR="$PWD/.venv-cupy14.2/cupy" OPENBLAS_NUM_THREADS=1
}
