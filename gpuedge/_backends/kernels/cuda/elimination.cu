// One round of Gaussian elimination. A thread takes one entry, or one row that may be eliminated.
// Such rows are short, so a hub holds no thread up.

__global__ void absolute_sums(i64 nnz, i64 n, const i64* indptr, const double* data, double* sums) {
    FOR_EACH(entry, nnz) atomicAdd(&sums[row_holding(entry, indptr, n)], fabs(data[entry]));
}

// Short rows come first, and ties are broken at random.
__device__ inline i64 priority_of(i64 row, const i64* indptr, i64 seed) {
    return ((indptr[row + 1] - indptr[row]) << 32) + scramble(row + seed);
}

// Candidates are the allowed rows that neither are chosen, nor touch one that is.
__global__ void find_candidates(i64 n, const i64* indptr, const int* indices, const bool* allowed,
                                const bool* chosen, bool* is_candidate) {
    FOR_EACH(i, n) {
        bool is_free = allowed[i] && !chosen[i];
        for (i64 entry = indptr[i]; is_free && entry < indptr[i + 1]; ++entry) {
            is_free = !chosen[indices[entry]];
        }
        is_candidate[i] = is_free;
    }
}

// Chooses each candidate that comes before all its neighbours among them.
__global__ void choose_rows(i64 n, const i64* indptr, const int* indices, i64 seed,
                            const bool* is_candidate, bool* chosen) {
    FOR_EACH(i, n) {
        const i64 own = priority_of(i, indptr, seed);
        bool is_first = is_candidate[i];
        for (i64 entry = indptr[i]; is_first && entry < indptr[i + 1]; ++entry) {
            const int j = indices[entry];
            is_first = !is_candidate[j] || own < priority_of(j, indptr, seed);
        }
        if (is_first) chosen[i] = true;
    }
}

// Copies out n `rows`, negated and divided by their diagonal entries, which go in `pivots`. The
// first pass counts into new_indptr; after a scan, the second fills.
// Instances: <false> <true>
template <bool Fill>
__global__ void multipliers(i64 n, const i64* indptr, const int* indices, const double* data,
                            const double* excess, const int* rows, const int* new_column,
                            double* pivots, i64* new_indptr, int* new_indices, double* new_data) {
    FOR_EACH(r, n) {
        const i64 first = indptr[rows[r]];
        const i64 length = indptr[rows[r] + 1] - first;
        if (!Fill) {
            new_indptr[r + 1] = length;
            continue;
        }
        double pivot = excess[rows[r]];
        for (i64 i = 0; i < length; ++i) pivot += fabs(data[first + i]);
        pivots[r] = pivot;
        for (i64 i = 0; i < length; ++i) {
            new_indices[new_indptr[r] + i] = new_column[indices[first + i]];
            new_data[new_indptr[r] + i] = -data[first + i] / pivot;
        }
    }
}

// Lists the Schur complement as triplets, with repeats. An entry between two remaining rows gives
// itself. An entry (v, i) of a chosen row gives the fill of row i, thinned as `Elimination.schur`
// describes. `n_chosen` is the running count of chosen rows. The first pass counts each entry's
// triplets into `starts`; after a scan, the second fills, and adds up the new excess.
// Instances: <false> <true>
template <bool Fill>
__global__ void list_schur(i64 nnz, i64 n, const i64* indptr, const int* indices,
                           const double* data, const double* excess, const bool* chosen,
                           const int* n_chosen, double density, i64 seed, i64* starts, int* rows,
                           int* columns, double* values, double* new_excess) {
    if (Fill) {
        FOR_EACH(i, n) {
            if (!chosen[i]) atomicAdd(&new_excess[i - n_chosen[i]], excess[i]);
        }
    }
    FOR_EACH(entry, nnz) {
        const i64 v = row_holding(entry, indptr, n);
        const int i = indices[entry];
        const double a_vi = data[entry];
        i64 position = Fill ? starts[entry] : 0;
        const auto list = [&](int row, int column, double value) {
            if (Fill) {
                rows[position] = row - n_chosen[row];
                columns[position] = column - n_chosen[column];
                values[position] = value;
            }
            ++position;
        };
        if (!chosen[v] && !chosen[i]) list(v, i, a_vi);
        if (chosen[v]) {
            double pivot = excess[v];
            double strongest = 0;
            for (i64 other = indptr[v]; other < indptr[v + 1]; ++other) {
                pivot += fabs(data[other]);
                strongest = fmax(strongest, fabs(data[other]));
            }
            if (Fill) atomicAdd(&new_excess[i - n_chosen[i]], fabs(a_vi) * excess[v] / pivot);
            for (i64 other = indptr[v]; other < indptr[v + 1]; ++other) {
                const int j = indices[other];
                const double a_vj = data[other];
                const bool is_sure = fmax(fabs(a_vi), fabs(a_vj)) == strongest;
                const double odds = density * (fabs(a_vi) + fabs(a_vj)) / pivot;
                const double chance = is_sure ? 1.0 : fmin(odds, 1.0);
                const unsigned pair_key = scramble(i + seed) + scramble(j + seed);
                if (j != i && scramble(pair_key ^ scramble(v + seed)) < chance * HASH_RANGE) {
                    list(i, j, -(a_vi * a_vj) / pivot / chance);
                }
            }
        }
        if (!Fill) starts[entry + 1] = position;
    }
}

// Adds up the triplets at each place, through a hash table with linear probing. A slot starts as 0,
// and then holds one more than the number of the first triplet to reach it. That triplet's row of
// `sums`, (m, 2), takes the positive and the negative values, and its matrix row counts one entry.
__global__ void merge_triplets(i64 m, i64 n_slots, const int* rows, const int* columns,
                               const double* values, int* table, double* sums, i64* indptr) {
    FOR_EACH(i, m) {
        if (values[i] == 0) continue;
        i64 slot = scramble(scramble(rows[i]) + columns[i]) % (unsigned)n_slots;
        i64 first = atomicCAS(&table[slot], 0, (int)i + 1) - 1;
        while (first >= 0 && (rows[first] != rows[i] || columns[first] != columns[i])) {
            slot = slot + 1 == n_slots ? 0 : slot + 1;
            first = atomicCAS(&table[slot], 0, (int)i + 1) - 1;
        }
        if (first < 0) {
            first = i;
            increment(&indptr[rows[i] + 1]);
        }
        atomicAdd(&sums[2 * first + (values[i] < 0 ? 1 : 0)], fabs(values[i]));
    }
}

// Moves each sum to the next free place in its row. What cancels becomes excess.
__global__ void place_triplets(i64 m, const int* rows, const int* columns, const double* sums,
                               int* n_placed, const i64* indptr, int* indices, double* data,
                               double* excess) {
    FOR_EACH(i, m) {
        const double positive = sums[2 * i];
        const double negative = sums[2 * i + 1];
        if (positive == 0 && negative == 0) continue;
        const i64 position = indptr[rows[i]] + atomicAdd(&n_placed[rows[i]], 1);
        indices[position] = columns[i];
        data[position] = positive - negative;
        const double cancelled = 2 * fmin(positive, negative);
        if (cancelled != 0) atomicAdd(&excess[rows[i]], cancelled);
    }
}
