// The CUDA kernels. The folder `generic` states what each computes.
//
// Blocks are row-major, and neighbouring threads take neighbouring columns, so loads and
// stores coalesce. No kernel uses shared memory, barriers or warp operations: threads meet
// only in atomicAdd. That lets the same source run, and be checked, on a CPU.

typedef long long i64;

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

// out[row] = scale[r] * X[row], where row is rows[r] if Mapped, and otherwise r. `out` may be X.
template <bool Mapped>
__global__ void scale_rows(i64 n, i64 width, const int* rows, const double* scale,
                           const double* X, double* out) {
    FOR_EACH(i, n * width) {
        const i64 r = row_of(i, width);
        const i64 at = Mapped ? i + (rows[r] - r) * width : i;
        out[at] = scale[r] * X[at];
    }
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

// out[row] += A[r] @ X, with row as in scale_rows. Each thread takes one column of X, and `tile`
// consecutive entries of A, whatever rows they are in. So a hub costs no thread more than a leaf
// does. With ByColumn, an entry's value is data[its column]: that is how a vertex sums its edges.
template <bool Mapped, bool ByColumn>
__global__ void add_product(i64 n, i64 width, i64 tile, const i64* indptr, const int* indices,
                            const double* data, const int* rows, const double* X, double* out) {
    const i64 first = indptr[0];
    const i64 last = indptr[n];
    const i64 n_tiles = row_of(last - first + tile - 1, tile);
    FOR_EACH(i, n_tiles * width) {
        const i64 own_tile = row_of(i, width);
        const i64 c = i - own_tile * width;
        i64 entry = first + own_tile * tile;
        const i64 tile_end = entry + tile < last ? entry + tile : last;
        for (i64 r = row_holding(entry, indptr, n); entry < tile_end; ++r) {
            const i64 row_end = indptr[r + 1] < tile_end ? indptr[r + 1] : tile_end;
            if (entry == row_end) continue;  // an empty row
            double total = 0;
            for (; entry < row_end; ++entry) {
                const i64 j = indices[entry];
                total += data[ByColumn ? j : entry] * X[j * width + c];
            }
            const i64 row = Mapped ? (i64)rows[r] : r;
            atomicAdd(&out[row * width + c], total);  // the row may go on in the next tile
        }
    }
}

// out = diagonal * X + factor * C.T @ V. `out` may be X.
__global__ void spread(i64 m, i64 width, const int* source, const int* target,
                       const double* at_source, const double* at_target, const double* V,
                       double factor, const double* diagonal, const double* X, double* out) {
    FOR_EACH(i, m * width) {
        const i64 p = row_of(i, width);
        const i64 c = i - p * width;
        const double ends = at_source[p] * V[source[p] * width + c]
                          + at_target[p] * V[target[p] * width + c];
        out[i] = diagonal[p] * X[i] + factor * ends;
    }
}

// out = (1 + outer(inverse_diagonal, values)) * (C.T @ V).
// V has `stride` columns, of which the first `width` are used.
__global__ void lift(i64 m, i64 width, i64 stride, const int* source, const int* target,
                     const double* at_source, const double* at_target, const double* V,
                     const double* inverse_diagonal, const double* values, double* out) {
    FOR_EACH(i, m * width) {
        const i64 p = row_of(i, width);
        const i64 c = i - p * width;
        const double ends = at_source[p] * V[source[p] * stride + c]
                          + at_target[p] * V[target[p] * stride + c];
        out[i] = (1 + inverse_diagonal[p] * values[c]) * ends;
    }
}

// A cursor on one vertex's ascending list of edges.
struct EdgeList {
    static constexpr int EXHAUSTED = 0x7fffffff;  // above any edge's number
    const int* next;
    const int* stop;

    __device__ EdgeList(const i64* indptr, const int* members, int v)
        : next(members + indptr[v]), stop(members + indptr[v + 1]) {}
    __device__ int peek() const { return next < stop ? *next : EXHAUSTED; }
    // Moves past edge q if that comes next, and tells whether it did.
    __device__ bool take(int q) {
        if (peek() != q) return false;
        ++next;
        return true;
    }
};

// One thread merges the four lists at a row's two ends, which gives sorted columns with no
// repeats. The first pass counts into indptr; after a scan, the second fills.
template <bool Fill>
__global__ void assemble(i64 m, const int* source, const int* target, const i64* out_indptr,
                         const int* out_edges, const i64* in_indptr, const int* in_edges,
                         const double* nu, double alike, double through, const double* diagonal,
                         const double* scale, i64* indptr, int* indices, double* data) {
    FOR_EACH(p, m) {
        const int s = source[p];
        const int t = target[p];
        EdgeList leaving_s(out_indptr, out_edges, s);
        EdgeList entering_s(in_indptr, in_edges, s);
        EdgeList leaving_t(out_indptr, out_edges, t);
        EdgeList entering_t(in_indptr, in_edges, t);
        i64 position = Fill ? indptr[p] : 0;
        while (true) {
            const int next_at_s = least(leaving_s.peek(), entering_s.peek());
            const int next_at_t = least(leaving_t.peek(), entering_t.peek());
            const int q = least(next_at_s, next_at_t);
            if (q == EdgeList::EXHAUSTED) break;
            double value = 0;
            if (leaving_s.take(q)) value += nu[s] * alike;
            if (entering_s.take(q)) value += nu[s] * through;
            if (leaving_t.take(q)) value += nu[t] * through;
            if (entering_t.take(q)) value += nu[t] * alike;
            if (q == p && diagonal[p] == 0) continue;
            if (Fill) {
                indices[position] = q;
                data[position] = q == p ? diagonal[p] : value * (scale[p] * scale[q]);
            }
            ++position;
        }
        if (!Fill) indptr[p] = position;
    }
}

// Adds each edge's attraction to the rows of its two ends. `table`, (N, 2k), starts as zeros.
__global__ void tally(i64 m, i64 k, const int* source, const int* target, const int* labels,
                      float alike, float through, float* table) {
    FOR_EACH(p, m) {
        float* at_source = table + source[p] * 2 * k + labels[p];
        float* at_target = table + target[p] * 2 * k + labels[p];
        atomicAdd(at_source, alike);
        atomicAdd(at_source + k, through);
        atomicAdd(at_target, through);
        atomicAdd(at_target + k, alike);
    }
}

// A cluster that a move would empty is taken to keep this share of the volume that leaves.
constexpr double LEAST_REMAINDER = 1e-9;

// For each of n active units and each cluster j: the change in cost if the unit leaves j, where
// that is its own, and otherwise if it joins j. `Labels.best_moves` has the formulas. If Grouped,
// indptr and members list each unit's edges; if not, the units are single edges.
template <bool Grouped>
__global__ void move_costs(i64 n, i64 k, const int* source, const int* target, const double* nu,
                           const float* table, const i64* indptr, const int* members,
                           const double* unit_volume, const double* unit_cost,
                           const double* self_attraction, const int* active, const int* labels,
                           const double* volume, const double* ratio, const double* price,
                           double* change) {
    FOR_EACH(i, n * k) {
        const i64 row = row_of(i, k);
        const i64 j = i - row * k;
        const i64 unit = active[row];
        const i64 first = Grouped ? indptr[unit] : unit;
        const i64 last = Grouped ? indptr[unit + 1] : unit + 1;
        double attraction = 0;
        for (i64 entry = first; entry < last; ++entry) {
            const i64 p = Grouped ? (i64)members[entry] : entry;
            const i64 s = source[p];
            const i64 t = target[p];
            attraction += nu[s] * table[s * 2 * k + j] + nu[t] * table[t * 2 * k + k + j];
        }
        const double f = unit_volume[unit];
        const double cost = unit_cost[unit];
        if (j == labels[unit]) {
            const double smallest = LEAST_REMAINDER * f;
            const double remainder = volume[j] - f > smallest ? volume[j] - f : smallest;
            const double leaving = 2 * (attraction - self_attraction[unit]) - cost + f * ratio[j];
            change[i] = leaving / remainder - f * price[j];
        } else {
            change[i] = (cost - 2 * attraction - f * ratio[j]) / (volume[j] + f) + f * price[j];
        }
    }
}
