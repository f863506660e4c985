// Rounds of Gaussian elimination on a symmetric matrix, and solves with the factor.
//
// The matrix is a hash table of its upper triangle, with linear probing. A slot is two words: the
// key i << 32 | j, with i < j, and the value. An empty slot's key is 0. Rows keep their first
// numbers. `degree` counts each row's entries, and is GONE once the row has been eliminated.
constexpr int GONE = -1;

struct Pair {
    int i;
    int j;
    __device__ Pair(const u64* table, i64 slot) : i(table[2 * slot] >> 32), j((int)table[2 * slot]) {}
    __device__ bool is_empty() const { return j == 0; }
};

__device__ inline double value_in(const u64* table, i64 slot) {
    return ((const double*)table)[2 * slot + 1];
}

// Adds to an entry, and tells whether it is new. What cancels becomes excess.
__device__ inline bool add_entry(u64* table, i64 n_slots, int i, int j, double value,
                                 double* excess) {
    const u64 key = i < j ? (u64)i << 32 | j : (u64)j << 32 | i;
    i64 slot = (u64)scramble(scramble(key >> 32) + (unsigned)key) * n_slots >> 32;
    u64 found = atomicCAS(&table[2 * slot], 0ull, key);
    while (found != 0 && found != key) {
        slot = slot + 1 == n_slots ? 0 : slot + 1;
        found = atomicCAS(&table[2 * slot], 0ull, key);
    }
    const double old = atomicAdd((double*)table + 2 * slot + 1, value);
    if (old * value < 0) {
        const double cancelled = 2 * fmin(fabs(old), fabs(value));
        atomicAdd(&excess[i], cancelled);
        atomicAdd(&excess[j], cancelled);
    }
    return found == 0;
}

__global__ void load_table(i64 n, i64 nnz, const i64* indptr, const int* indices,
                           const double* data, u64* table, i64 n_slots, double* excess) {
    FOR_EACH(entry, nnz) {
        const int i = row_holding(entry, indptr, n);
        if (i < indices[entry]) add_entry(table, n_slots, i, indices[entry], data[entry], excess);
    }
}

// Writes both triangles as CSR, with each row under its new `number`.
__global__ void unload_table(const u64* table, i64 n_slots, const int* number, int* n_placed,
                             const i64* indptr, int* indices, double* data) {
    FOR_EACH(slot, n_slots) {
        const Pair pair(table, slot);
        if (pair.is_empty()) continue;
        for (int side = 0; side < 2; ++side) {
            const int row = number[side ? pair.i : pair.j];
            const i64 position = indptr[row] + atomicAdd(&n_placed[row], 1);
            indices[position] = number[side ? pair.j : pair.i];
            data[position] = value_in(table, slot);
        }
    }
}

// Every step-th row's stiffness over its excess, or -1 if it is gone. Stiffness is kept up to date
// by subtraction, so rounding can leave it below zero.
__global__ void sample_stiffness(i64 n_sampled, i64 step, const int* degree,
                                 const double* stiffness, const double* excess, float* sample) {
    FOR_EACH(i, n_sampled) {
        const i64 v = i * step;
        sample[i] = degree[v] == GONE ? -1.0 : fmax(stiffness[v], 0.0) / excess[v];
    }
}

// While rows are chosen, each has four marks. The first is its priority, or -1 if it may not go:
// short rows come first, and ties are broken at random. The others count its losses in each contest.
// A negative `slowest` lets rows of any stiffness go.
__global__ void nominate(i64 n, const int* degree, const double* stiffness, const double* excess,
                         i64 longest, double slowest, i64 seed, int* marks) {
    FOR_EACH(v, n) {
        const int d = degree[v];
        const bool is_short = d != GONE && d <= longest;
        const bool is_fast = slowest < 0 || (d > 0 && stiffness[v] > slowest * excess[v]);
        int* own = marks + 4 * v;
        own[0] = is_short && is_fast ? (int)(d << 22 | scramble(v + seed) >> 10) : -1;
        own[1] = 0;
        own[2] = 0;
        own[3] = 0;
    }
}

// Two passes of Luby's method (1986), in three stages. In the first, the later of two adjacent
// nominees loses. In the second, the winners' neighbours do. In the third, the later of two that
// did not lose the second does. A row goes if it lost neither the second nor the third.
__global__ void contest(const u64* table, i64 n_slots, i64 stage, int* marks) {
    FOR_EACH(slot, n_slots) {
        const Pair pair(table, slot);
        if (pair.is_empty()) continue;
        int* a = marks + 4ll * pair.i;
        int* b = marks + 4ll * pair.j;
        if (a[0] < 0 || b[0] < 0) continue;
        if (stage == 2) {
            if (!a[1] || !b[1]) atomicAdd((a[1] ? a : b) + 2, 1);
        } else if (stage == 1 || (!a[2] && !b[2])) {
            atomicAdd((a[0] > b[0] ? a : b) + stage, 1);
        }
    }
}

// Gives each row that goes its place in this round's factor. One atomic hands out its number and
// its first entry together, so no scan is needed. Its marks become those two, and a count of the
// entries placed so far. Any other row's first mark becomes -1.
// `counts` gets: the rows that go << 32 | their entries; all entries; and a bound on the fill.
__global__ void enlist(i64 n, const int* degree, i64 n_samples, int* marks, u64* counts) {
    u64 n_entries = 0;
    u64 n_fill = 0;
    FOR_EACH(v, n) {
        int* own = marks + 4 * v;
        const int d = degree[v];
        const bool goes = own[0] >= 0 && !own[2] && !own[3];
        const u64 place = goes ? atomicAdd(counts, 1ull << 32 | d) : ~0ull;
        own[0] = place >> 32;
        own[1] = (int)place;
        own[2] = 0;
        if (d > 0) n_entries += d;
        if (goes) n_fill += d * least(d - 1, 2 * n_samples) / 2;
    }
    if (n_entries) atomicAdd(counts + 1, n_entries);
    if (n_fill) atomicAdd(counts + 2, n_fill);
}

// Moves each entry to the factor if one of its rows goes, and otherwise to the next table.
__global__ void split_table(const u64* table, i64 n_slots, u64* next, i64 n_next, int* marks,
                            int* degree, double* excess, int* indices, double* data) {
    FOR_EACH(slot, n_slots) {
        const Pair pair(table, slot);
        if (pair.is_empty()) continue;
        const int v = marks[4ll * pair.i] >= 0 ? pair.i : pair.j;
        const int other = v == pair.i ? pair.j : pair.i;
        int* own = marks + 4ll * v;
        if (own[0] < 0) {
            add_entry(next, n_next, pair.i, pair.j, value_in(table, slot), excess);
            continue;
        }
        const int position = own[1] + atomicAdd(&own[2], 1);
        indices[position] = other;
        data[position] = value_in(table, slot);
        atomicAdd(&degree[other], -1);
    }
}

// Sorts each row that goes by insertion, lightest first, and turns its entries into multipliers.
// Weights are compared in single precision, so the order of earlier atomic sums leaves no trace.
__global__ void finish_rows(i64 n, const int* marks, int* degree, const double* excess, int* rows,
                            i64* indptr, int* indices, double* data, double* pivots) {
    FOR_EACH(v, n) {
        const int r = marks[4 * v];
        if (r < 0) continue;
        const int first = marks[4 * v + 1];
        const int last = first + degree[v];
        double pivot = excess[v];
        for (int entry = first; entry < last; ++entry) {
            const int j = indices[entry];
            const double value = data[entry];
            const float weight = fabs(value);
            int position = entry;
            for (; position > first; --position) {
                const float before = fabs(data[position - 1]);
                if (before < weight || (before == weight && indices[position - 1] < j)) break;
                indices[position] = indices[position - 1];
                data[position] = data[position - 1];
            }
            indices[position] = j;
            data[position] = value;
            pivot += fabs(value);
        }
        for (int entry = first; entry < last; ++entry) data[entry] /= -pivot;
        rows[r] = v;
        pivots[r] = pivot;
        indptr[r + 1] = last;
        if (r == 0) indptr[0] = 0;
        degree[v] = GONE;
    }
}

// Joins each neighbour of an eliminated row to the heavier ones: to all of them, or to `n_samples`
// that lie at even steps of their summed weight. That is unbiased, keeps the graph connected, and
// bounds the fill beforehand. See "Elimination" in docs/derivations.md.
__global__ void add_fill(i64 n_rows, i64 nnz, const int* rows, const i64* indptr,
                         const int* indices, const double* data, const double* pivots,
                         i64 n_samples, i64 seed, u64* table, i64 n_slots, int* degree,
                         double* stiffness, double* excess) {
    FOR_EACH(entry, nnz) {
        const i64 r = row_holding(entry, indptr, n_rows);
        const i64 last = indptr[r + 1];
        const int v = rows[r];
        const int i = indices[entry];
        const double passed_on = fabs(data[entry]) * excess[v];
        atomicAdd(&excess[i], passed_on);
        atomicAdd(&stiffness[i], -passed_on - data[entry] * data[entry] * pivots[r]);

        const bool is_sampled = last - entry - 1 > n_samples;
        double step = 0;
        for (i64 other = entry + 1; other < last; ++other) step += fabs(data[other]) / n_samples;
        double to_next_sample = step * (scramble(scramble(v + seed) + i) / HASH_RANGE);
        i64 n_left = n_samples;
        for (i64 other = entry + 1; other < last; ++other) {
            double share = data[other];
            if (is_sampled) {
                share = 0;
                to_next_sample -= fabs(data[other]);
                for (; to_next_sample < 0 && n_left; --n_left) {
                    share += copysign(step, data[other]);
                    to_next_sample += step;
                }
            }
            if (share == 0) continue;
            const int j = indices[other];
            if (add_entry(table, n_slots, i, j, -data[entry] * share * pivots[r], excess)) {
                atomicAdd(&degree[i], 1);
                atomicAdd(&degree[j], 1);
            }
        }
    }
}

// One level of a solve. The forward sweep scatters along the same rows that the backward one
// gathers, so the factor is stored once. EXTEND is backward with no right-hand side.
constexpr int FORWARD = 0;
constexpr int BACKWARD = 1;
constexpr int EXTEND = 2;
// Instances: <FORWARD, double> <BACKWARD, double> <EXTEND, double> <EXTEND, float>
template <int Mode, typename T>
__global__ void sweep(i64 n, const int* rows, const i64* indptr, const int* indices,
                      const double* data, const double* pivots, i64 width, T* X) {
    FOR_EACH(i, n * width) {
        const i64 r = row_of(i, width);
        const i64 last = indptr[r + 1];
        T* column = X + (i - r * width);
        T own = Mode == EXTEND ? 0 : column[rows[r] * width];
        if (Mode == BACKWARD) own /= pivots[r];
        for (i64 entry = indptr[r]; entry < last; ++entry) {
            if (Mode == FORWARD) {
                atomicAdd(&column[indices[entry] * width], (T)data[entry] * own);
            } else {
                own += (T)data[entry] * column[indices[entry] * width];
            }
        }
        if (Mode != FORWARD) column[rows[r] * width] = own;
    }
}
