"""The CUDA runtime and driver, mocked: two GPUs whose memory is the host's.

Copies and memsets are carried out. Kernels are compiled by the real NVRTC, and their launches
are counted, but they do not run: `shadow` writes the values that they would have written.
"""

import ctypes
import sys
import threading
import time
from contextlib import contextmanager
from functools import partial
from itertools import count

from tests.cuda.harness.bindings import replace
from tests.cuda.harness.ledger import ledger

N_DEVICES = 2
CAPACITY = 16 * 10**9
ALIGNMENT = 512
HOST_TO_DEVICE = 1
DEVICE_TO_HOST = 2
UNREGISTERED_MEMORY = 0
PINNED_MEMORY = 1
DEVICE_MEMORY = 2
"""Those five are values of CUDA's enumerations."""

# An A100, by the numbers of cudaDeviceAttr.
CAPABILITY_MAJOR = 75
ATTRIBUTES = {
    1: 1024,  # threads per block
    10: 32,  # warp size
    16: 108,  # multiprocessors
    CAPABILITY_MAJOR: 8,
    76: 0,  # compute capability, minor
    115: 1,  # memory pools are supported
}

_libc = ctypes.CDLL(None)
_libc.aligned_alloc.restype = ctypes.c_void_p
_libc.aligned_alloc.argtypes = [ctypes.c_size_t, ctypes.c_size_t]
_libc.free.argtypes = [ctypes.c_void_p]


class _Thread(threading.local):
    device = 0
    read_backs = None
    """In a dry run, the integers that CuPy will be given when it reads the device."""
    work_skipped = False
    is_mocking = False
    mocking_seconds = 0.0
    """This thread's CPU time in CuPy, and in standing in for the device."""


thread = _Thread()
capacity = [CAPACITY] * N_DEVICES
allocated = [0] * N_DEVICES
left_over = [0] * N_DEVICES
"""What was still allocated at the last reset, which belongs to no later run."""
_blocks = {}
"""Size and device of each live allocation, by address."""
_pinned = set()
kernel_names = {}
extra_options = []
"""For NVRTC."""


@contextmanager
def dry_run(read_backs=()):
    """Let CuPy go through the motions of an operation, without writing any device memory."""
    thread.read_backs = list(read_backs)
    thread.work_skipped = False
    try:
        yield
    finally:
        thread.read_backs = None


@contextmanager
def mocking():
    """Keep this time apart from that of the package's own host code."""
    if thread.is_mocking:
        yield
        return
    thread.is_mocking = True
    start = time.thread_time()
    try:
        yield
    finally:
        thread.mocking_seconds += time.thread_time() - start
        thread.is_mocking = False


def in_dry_run():
    return thread.read_backs is not None


def queue_work(launches=1):
    """Count launches on the current device. Memory is at its peak while they run."""
    ledger.launches += launches
    ledger.devices.add(thread.device)
    thread.work_skipped = True
    pool = getattr(sys.modules["cupy"].cuda.get_allocator(), "__self__", None)
    idle = pool.total_bytes() - pool.used_bytes() if hasattr(pool, "used_bytes") else 0
    in_use = allocated[thread.device] - idle - left_over[thread.device]
    ledger.peak_bytes = max(ledger.peak_bytes, in_use)


def require_shadow(name):
    """Outside a dry run, nothing will write a kernel's results."""
    if not in_dry_run():
        ledger.faults.append(f"{name} has no NumPy twin: add one to tests/cuda/harness")


def free_bytes():
    return capacity[thread.device] - allocated[thread.device]


@mocking()
def _malloc(size):
    address = _libc.aligned_alloc(ALIGNMENT, size)
    _blocks[address] = (size, thread.device)
    allocated[thread.device] += size
    ledger.mallocs += 1
    ledger.devices.add(thread.device)
    return address


def _free(address, is_finalizing=sys.is_finalizing):
    if is_finalizing():  # this module's names may be gone
        return
    size, device = _blocks.pop(address)
    allocated[device] -= size
    with mocking():
        _libc.free(address)


def _allocate_pinned(size, flags):
    address = _libc.aligned_alloc(ALIGNMENT, size)
    _pinned.add(address)
    return address


def _free_pinned(address, is_finalizing=sys.is_finalizing):
    if not is_finalizing():
        _pinned.remove(address)
        _libc.free(address)


def _host_memory_type(address):
    return PINNED_MEMORY if address in _pinned else UNREGISTERED_MEMORY


def _device_of(address):
    for start, (size, device) in list(_blocks.items()):
        if start <= address < start + size:
            return device
    return None


@mocking()
def _memcpy(target, source, size, kind, stream=0):
    if kind == DEVICE_TO_HOST:
        ledger.synchronisations += 1
        ledger.downloads.append(size)
    elif kind == HOST_TO_DEVICE:
        ledger.uploads.append(size)
    else:
        queue_work()

    if not in_dry_run():
        ctypes.memmove(target, source, size)
    elif kind == DEVICE_TO_HOST:
        value = thread.read_backs.pop(0) if thread.read_backs else 0
        ctypes.memset(target, 0, size)
        ctypes.memmove(target, int(value).to_bytes(8, "little"), min(size, 8))


def _memcpy_between_devices(target, target_device, source, source_device, size, stream=0):
    ledger.library_calls["memcpyPeer"] += target_device != source_device
    _memcpy(target, source, size, kind=None)


@mocking()
def _memset(address, value, size, stream=0):
    queue_work()
    if not in_dry_run():
        ctypes.memset(address, value, size)


def _synchronise(*_):
    ledger.synchronisations += 1


def _get_function(module, name):
    handle = len(kernel_names) + 1
    kernel_names[handle] = name
    return handle


def _launch(handle, *grid_and_block):
    grid_x, grid_y, grid_z, block_x, block_y, block_z = grid_and_block[:6]
    if not grid_x * grid_y * grid_z or not 0 < block_x * block_y * block_z <= 1024:
        ledger.faults.append(f"CUDA refuses {kernel_names[handle]} on {grid_and_block[:6]}")
    require_shadow(kernel_names[handle])
    ledger.kernels.add(handle)
    queue_work()


def _ignore(*_):
    return None


def install():
    """Replace the bindings. CuPy must not have been imported."""
    from cupy_backends.cuda.api import driver, runtime

    def pointer_attributes(address):
        device = _device_of(address)
        if device is None:  # CuPy 14.0 asks this of host arrays, to see if they are pinned
            return runtime.PointerAttributes(0, 0, address, _host_memory_type(address))
        return runtime.PointerAttributes(device, address, 0, DEVICE_MEMORY)

    version = driver.get_build_version()
    handles = count(1)
    runtime_functions = {
        "driverGetVersion": lambda: version,
        "runtimeGetVersion": lambda: version,
        "getDeviceCount": lambda: N_DEVICES,
        "getDevice": partial(getattr, thread, "device"),
        "setDevice": partial(setattr, thread, "device"),
        "getDeviceProperties": lambda device: {"name": b"mocked GPU", "warpSize": 32},
        "deviceGetAttribute": lambda attribute, device: ATTRIBUTES.get(attribute, 0),
        "deviceCanAccessPeer": lambda device, peer: 0,
        "_ensure_context": _ignore,
        "memGetInfo": lambda: (free_bytes(), capacity[thread.device]),
        "malloc": _malloc,
        "free": _free,
        "hostAlloc": _allocate_pinned,
        "freeHost": _free_pinned,
        "pointerGetAttributes": pointer_attributes,
        "pointerGetMemoryType": _host_memory_type,  # asked of host arrays
        "memcpy": _memcpy,
        "memcpyAsync": _memcpy,
        "memcpyPeer": _memcpy_between_devices,
        "memcpyPeerAsync": _memcpy_between_devices,
        "memset": _memset,
        "memsetAsync": _memset,
        "deviceSynchronize": _synchronise,
        "streamSynchronize": _ignore,  # it follows a download, which is counted
        "streamIsCapturing": lambda stream: 0,
        "streamWaitEvent": _ignore,
        "eventCreate": lambda: 1,
        "eventCreateWithFlags": lambda flags: 1,
        "eventRecord": _ignore,
        "eventQuery": lambda event: 0,
        "eventSynchronize": _synchronise,
        "eventDestroy": _ignore,
    }
    driver_functions = {
        "ctxGetCurrent": lambda: 1,
        "moduleLoad": lambda path: next(handles),
        "moduleLoadData": lambda image: next(handles),
        "moduleUnload": _ignore,
        "moduleGetFunction": _get_function,
        "funcGetAttribute": lambda attribute, function: 1024,
        "launchKernel": _launch,
    }
    for module, functions in ((runtime, runtime_functions), (driver, driver_functions)):
        for name, function in functions.items():
            replace(module, name, function)


def time_the_compiler():
    """Add NVRTC's time to the ledger."""
    from cupy.cuda.compiler import _NVRTCProgram

    compile_program = _NVRTCProgram.compile

    def timed(program, options=(), *arguments, **keywords):
        start = time.thread_time()
        try:
            return compile_program(program, (*options, *extra_options), *arguments, **keywords)
        finally:
            ledger.compile_seconds += time.thread_time() - start

    _NVRTCProgram.compile = timed
