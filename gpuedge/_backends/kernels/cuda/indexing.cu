// Counting, selecting and connecting by integer keys.

// Adds each value, or 1, to its key's entry in one of the `n_copies` rows of `table`. Neighbouring
// threads take different rows, so that few keys do not make them all wait for each other.
// Instances: <false> <true>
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

// An edge's end as one number that sorts by vertex, then by label, and then leaving before entering.
// Label -1 becomes 0.
__global__ void end_keys(i64 m, const int* source, const int* target, const int* labels, i64* keys) {
    FOR_EACH(p, m) {
        const i64 of_label = 2 * ((i64)labels[p] + 1);
        keys[2 * p] = ((i64)source[p] << 32) + of_label;
        keys[2 * p + 1] = ((i64)target[p] << 32) + of_label + 1;
    }
}

// How many of the sorted keys from `start` on are below a bound. Most runs are short, so the step
// first doubles, and then halves.
__device__ inline i64 count_below(i64 bound, const i64* keys, i64 start, i64 n) {
    i64 step = 1;
    while (start + step <= n && keys[start + step - 1] < bound) step *= 2;
    i64 count = 0;
    for (step /= 2; step > 0; step /= 2) {
        if (start + count + step <= n && keys[start + count + step - 1] < bound) count += step;
    }
    return count;
}

// The first of the sorted keys of each vertex and cluster adds their `pair_terms` to `table`,
// (n_copies, 3, k). `scatter` says what the copies are for.
__global__ void pair_sums(i64 n, i64 k, i64 n_copies, const i64* keys, const double* nu,
                          const double* sigma, double* table) {
    FOR_EACH(i, n) {
        const i64 leaving = keys[i] & ~1ll;
        const i64 v = leaving >> 32;
        const i64 cluster = (leaving - (v << 32)) / 2 - 1;
        if (cluster < 0 || (i > 0 && keys[i - 1] >= leaving)) continue;
        const double n_out = count_below(leaving + 1, keys, i, n);
        const double inside = count_below(leaving + 2, keys, i, n);
        const double n_in = inside - n_out;
        double* own = table + (v % n_copies) * 3 * k + cluster;
        atomicAdd(own, nu[v] * inside * (sigma[v] - inside));
        atomicAdd(own + k, nu[v] * (n_out * n_out + n_in * n_in - inside));
        atomicAdd(own + 2 * k, 2 * nu[v] * n_out * n_in);
    }
}
