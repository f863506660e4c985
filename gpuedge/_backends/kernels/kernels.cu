// The CUDA kernels. The folder `generic` states what each computes.
//
// Blocks are row-major, and neighbouring threads take neighbouring columns, so loads and
// stores coalesce. No kernel uses shared memory, barriers or warp operations: threads meet
// only in atomicAdd. That lets the same source run, and be checked, on a CPU.

typedef long long i64;

#define FOR_EACH(i, count)                                                  \
    for (i64 i = (i64)blockIdx.x * blockDim.x + threadIdx.x; i < (count); \
         i += (i64)gridDim.x * blockDim.x)

// i / width. Dividing in 32 bits, where that will do, is several times faster.
__device__ inline i64 row_of(i64 i, i64 width) {
    return width == 1 ? i : i >> 32 ? i / width : (unsigned)i / (unsigned)width;
}

// out[row] = scale[r] * X[row], where row is rows[r] or r. `out` may be X.
template <bool Mapped>
__global__ void scale_rows(i64 n, i64 width, const int* rows, const double* scale,
                           const double* X, double* out) {
    FOR_EACH(i, n * width) {
        const i64 r = row_of(i, width), at = Mapped ? i + (rows[r] - r) * width : i;
        out[at] = scale[r] * X[at];
    }
}

// out[row] += A[r] @ X. Each thread takes `tile` consecutive entries, whatever rows they
// are in, so a hub costs no thread more than a leaf does. With ByColumn, an entry's value
// is val[its column]: that is how a vertex sums its edges.
template <bool Mapped, bool ByColumn>
__global__ void add_product(i64 n, i64 width, i64 tile, const i64* ptr, const int* idx,
                            const double* val, const int* rows, const double* X, double* out) {
    const i64 first = ptr[0], last = ptr[n];
    const i64 tiles = row_of(last - first + tile - 1, tile);
    FOR_EACH(i, tiles * width) {
        const i64 own = row_of(i, width), c = i - own * width;
        i64 e = first + own * tile, r = 0;
        const i64 end = e + tile < last ? e + tile : last;
        for (i64 above = n; above - r > 1;) {  // the last row that starts at or before e
            const i64 middle = (r + above) / 2;
            if (ptr[middle] <= e) r = middle; else above = middle;
        }
        for (; e < end; ++r) {
            const i64 stop = ptr[r + 1] < end ? ptr[r + 1] : end;
            if (e == stop) continue;
            double total = 0;
            for (; e < stop; ++e) total += val[ByColumn ? (i64)idx[e] : e] * X[idx[e] * width + c];
            atomicAdd(&out[(Mapped ? (i64)rows[r] : r) * width + c], total);
        }
    }
}

// out = diagonal * X + factor * C.T @ V. `out` may be X.
__global__ void spread(i64 m, i64 width, const int* source, const int* target,
                       const double* at_source, const double* at_target, const double* V,
                       double factor, const double* diagonal, const double* X, double* out) {
    FOR_EACH(i, m * width) {
        const i64 p = row_of(i, width), c = i - p * width;
        const double ends = at_source[p] * V[source[p] * width + c]
                          + at_target[p] * V[target[p] * width + c];
        out[i] = diagonal[p] * X[i] + factor * ends;
    }
}

// out = (1 + outer(inverse_diagonal, values)) * (C.T @ V), for the first `width` of V's `stride` columns.
__global__ void lift(i64 m, i64 width, i64 stride, const int* source, const int* target,
                     const double* at_source, const double* at_target, const double* V,
                     const double* inverse_diagonal, const double* values, double* out) {
    FOR_EACH(i, m * width) {
        const i64 p = row_of(i, width), c = i - p * width;
        const double ends = at_source[p] * V[source[p] * stride + c]
                          + at_target[p] * V[target[p] * stride + c];
        out[i] = (1 + inverse_diagonal[p] * values[c]) * ends;
    }
}

// A cursor on one vertex's ascending list of edges.
struct EdgeList {
    static constexpr int END = 0x7fffffff;
    const int *next, *stop;
    __device__ EdgeList(const i64* ptr, const int* members, int v)
        : next(members + ptr[v]), stop(members + ptr[v + 1]) {}
    __device__ int head() const { return next < stop ? *next : END; }
    __device__ int pop(int q) { return head() == q ? (++next, 1) : 0; }
};

// One thread merges the four lists at a row's two ends, which gives sorted columns with no
// repeats. The first pass counts into ptr; after a scan, the second fills.
template <bool Fill>
__global__ void assemble(i64 m, const int* source, const int* target, const i64* out_ptr,
                         const int* out_edges, const i64* in_ptr, const int* in_edges,
                         const double* nu, double alike, double through, const double* diagonal,
                         const double* scale, i64* ptr, int* idx, double* val) {
    FOR_EACH(p, m) {
        const int s = source[p], t = target[p];
        EdgeList lists[] = {EdgeList(out_ptr, out_edges, s), EdgeList(in_ptr, in_edges, s),
                            EdgeList(in_ptr, in_edges, t), EdgeList(out_ptr, out_edges, t)};
        i64 slot = Fill ? ptr[p] : 0;
        for (;;) {
            int q = EdgeList::END;
            for (int j = 0; j < 4; ++j) q = lists[j].head() < q ? lists[j].head() : q;
            if (q == EdgeList::END) break;
            const double value = nu[s] * (alike * lists[0].pop(q) + through * lists[1].pop(q))
                               + nu[t] * (alike * lists[2].pop(q) + through * lists[3].pop(q));
            if (q == p && diagonal[p] == 0) continue;
            if (Fill) {
                idx[slot] = q;
                val[slot] = q == p ? diagonal[p] : value * (scale[p] * scale[q]);
            }
            ++slot;
        }
        if (!Fill) ptr[p] = slot;
    }
}

// Adds each edge's attraction to the rows of its two ends. `table` is (N, 2k), and starts as zeros.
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

// For active unit i and cluster c: the change in cost if it joins c, or leaves c, its own.
template <bool Grouped>
__global__ void move_costs(i64 n, i64 k, const int* source, const int* target, const double* nu,
                           const float* table, const i64* ptr, const int* members,
                           const double* unit_volume, const double* unit_cost, const double* self_attraction,
                           const int* active, const int* labels, const double* volume,
                           const double* ratio, const double* price, double* change) {
    FOR_EACH(i, n * k) {
        const i64 at = row_of(i, k), u = active[at], c = i - at * k;
        const i64 stop = Grouped ? ptr[u + 1] : u + 1;
        double attraction = 0;
        for (i64 e = Grouped ? ptr[u] : u; e < stop; ++e) {
            const i64 p = Grouped ? (i64)members[e] : e, s = source[p], t = target[p];
            attraction += nu[s] * table[s * 2 * k + c] + nu[t] * table[t * 2 * k + k + c];
        }
        const double f = unit_volume[u], rest = volume[c] - f > 1e-9 * f ? volume[c] - f : 1e-9 * f;
        change[i] = c == labels[u]
            ? (2 * (attraction - self_attraction[u]) - unit_cost[u] + f * ratio[c]) / rest - f * price[c]
            : (unit_cost[u] - 2 * attraction - f * ratio[c]) / (volume[c] + f) + f * price[c];
    }
}
