// Sparse matrices times dense blocks, and the assembly of a matrix over the edges.

// out += A @ X. Each thread takes one column of X, and `tile` consecutive entries of A, whatever
// rows they are in. So a hub costs no thread more than a leaf does. With ByColumn, an entry's value
// is data[its column]: that is how a vertex sums its edges.
// Instances: <false> <true>
template <bool ByColumn>
__global__ void add_product(i64 n, i64 width, i64 tile, const i64* indptr, const int* indices,
                            const double* data, const double* X, double* out) {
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
            atomicAdd(&out[r * width + c], total);  // the row may go on in the next tile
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
// Instances: <false> <true>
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
