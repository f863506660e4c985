// The cost of labels, and the best move of each unit.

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

// From each active unit's row of those changes: its best other cluster, and the change in all.
__global__ void best_moves(i64 n, i64 k, const int* active, const int* labels,
                           const double* changes, int* destination, double* change) {
    FOR_EACH(i, n) {
        const double* row = changes + i * k;
        const int own = labels[active[i]];
        int best = own;
        for (int j = 0; j < k; ++j) {
            if (j != own && (best == own || row[j] < row[best])) best = j;
        }
        destination[i] = best;
        change[i] = row[best] + row[own];
    }
}
