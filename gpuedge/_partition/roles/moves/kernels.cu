// The best move of each unit.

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
// that is its own, and otherwise if it joins j. `Moves.best_moves` has the formulas. If Grouped,
// indptr and members list each unit's edges; if not, the units are single edges.
// Instances: <false> <true>
template <bool Grouped>
__global__ void move_costs(i64 n, i64 k, const int* source, const int* target, const double* nu,
                           const float* table, const i64* indptr, const int* members,
                           const double* unit_volume, const double* unit_size,
                           const double* unit_cost,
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
        const double size = unit_size[unit];
        const double cost = unit_cost[unit];
        if (j == labels[unit]) {
            const double smallest = LEAST_REMAINDER * f;
            const double remainder = volume[j] - f > smallest ? volume[j] - f : smallest;
            const double leaving = 2 * (attraction - self_attraction[unit]) - cost + f * ratio[j];
            change[i] = leaving / remainder - size * price[j];
        } else {
            change[i] = (cost - 2 * attraction - f * ratio[j]) / (volume[j] + f) + size * price[j];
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
