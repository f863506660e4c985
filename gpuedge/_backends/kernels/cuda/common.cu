// What the CUDA kernels share. The package's .cu files are compiled as one, this one first. The
// plain array code of each group of operations states what its kernels compute.
//
// Blocks are row-major, and neighbouring threads take neighbouring columns, so loads and
// stores coalesce. No kernel uses shared memory, barriers or warp operations: threads meet
// only in atomics. That lets the same source run, and be checked, on a CPU.

typedef long long i64;
typedef unsigned long long u64;

#define FOR_EACH(i, count)                                                  \
    for (i64 i = (i64)blockIdx.x * blockDim.x + threadIdx.x; i < (count); \
         i += (i64)gridDim.x * blockDim.x)

__device__ inline int least(int a, int b) { return a < b ? a : b; }

// i / width. Dividing in 32 bits, where that will do, is several times faster.
__device__ inline i64 row_of(i64 i, i64 width) {
    if (width == 1) return i;
    const bool fits_32_bits = (i >> 32) == 0;
    return fits_32_bits ? (unsigned)i / (unsigned)width : i / width;
}

// The last of n rows that starts at or before an entry, by bisection.
__device__ inline i64 row_holding(i64 entry, const i64* indptr, i64 n) {
    i64 low = 0;
    i64 high = n;
    while (high - low > 1) {
        const i64 middle = (low + high) / 2;
        if (indptr[middle] <= entry) {
            low = middle;
        } else {
            high = middle;
        }
    }
    return low;
}

// CUDA has no atomic for signed 64-bit integers, but the unsigned one adds alike.
__device__ inline void increment(i64* counter) { atomicAdd((u64*)counter, 1ull); }

// The hash of hashing.py, which explains its constants.
constexpr double HASH_RANGE = 4294967296.0;
__device__ inline unsigned scramble(unsigned x) {
    x = (x ^ (x >> 16)) * 0x21F0AAADu;
    x = (x ^ (x >> 15)) * 0x735A2D97u;
    return x ^ (x >> 15);
}
