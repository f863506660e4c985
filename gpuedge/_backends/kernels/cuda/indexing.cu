// Counting, selecting and connecting by integer keys.

// Adds each value, or 1, to its key's entry in one of the `n_copies` rows of `table`. Neighbouring
// threads take different rows, so that few keys do not make them all wait for each other.
template <bool Weighted>
__global__ void scatter(i64 m, i64 n, i64 n_copies, const int* keys, const double* values,
                        double* table) {
    FOR_EACH(i, m) {
        const i64 copy = i - row_of(i, n_copies) * n_copies;
        atomicAdd(&table[copy * n + keys[i]], Weighted ? values[i] : 1.0);
    }
}

// Adds the rows of such a table up, onto `sums`.
__global__ void add_copies(i64 n_copies, i64 n, const double* table, double* sums) {
    FOR_EACH(i, n_copies * n) {
        if (table[i] != 0) atomicAdd(&sums[i - row_of(i, n) * n], table[i]);
    }
}

// Each thread counts its share of the mask, and adds that once.
__global__ void count_true(i64 n, const bool* mask, int* total) {
    int count = 0;
    FOR_EACH(i, n) count += mask[i];
    if (count) atomicAdd(total, count);
}

// Lists where the mask holds, given its running count.
__global__ void list_true(i64 n, const bool* mask, const int* running_count, int* indices) {
    FOR_EACH(i, n) {
        if (mask[i]) indices[running_count[i] - 1] = i;
    }
}

__global__ void entry_rows(i64 nnz, i64 n, const i64* indptr, int* rows) {
    FOR_EACH(entry, nnz) rows[entry] = row_holding(entry, indptr, n);
}

// Union-find for components, after Jaiganesh and Burtscher (2018). A parent is always a lower
// vertex of the same tree, so threads may shorten the paths to the root without any lock.
__device__ inline int find_root(volatile int* parent, int v) {
    int above = parent[v];
    while (above != v) {
        const int next = parent[above];
        if (next != above) parent[v] = next;
        v = above;
        above = next;
    }
    return v;
}

// Hangs the higher root of each edge's ends under the lower. `parent` starts as the identity.
__global__ void join_ends(i64 m, const int* source, const int* target, int* parent) {
    FOR_EACH(p, m) {
        int a = find_root(parent, source[p]);
        int b = find_root(parent, target[p]);
        while (a != b) {
            const int low = least(a, b);
            const int high = a == low ? b : a;
            const int found = atomicCAS(&parent[high], high, low);
            if (found == high) break;
            // Another thread has hung it elsewhere in the meantime.
            a = find_root(parent, found);
            b = low;
        }
    }
}

__global__ void find_roots(i64 n, int* parent, int* root) {
    FOR_EACH(v, n) root[v] = find_root(parent, v);
}
